"""Lay a config out as steps. A new kind of result is a step here, a job in `_jobs` and a rule."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from ptafstat._config.search import SearchSettings
from ptafstat._config.workflow import Config
from ptafstat._errors import InputError
from ptafstat._experiments.design import Design
from ptafstat._experiments.paper import departures
from ptafstat._figures.kinds import module_of
from ptafstat._machine import require_memory
from ptafstat._notes import collected_notes
from ptafstat._pipeline import resources
from ptafstat._pipeline.code import code_digest
from ptafstat._pipeline.freshness import digest, file_digest
from ptafstat._reading.text import read_text
from ptafstat._search import files as search_files
from ptafstat._software import software

_SEARCH_FIGURE = "frequencies"  # takes the search's own name


@dataclass
class Step:
    """One job with fixed outputs, and all that decides them."""

    job: str  # its module in `_jobs`
    owner: str  # the entry that it belongs to
    outputs: list[str]
    arguments: dict[str, Any]
    needs: Sequence["Step"] = ()  # their outputs are its inputs
    files: Sequence[Path] = ()  # of the user's, which the job reads itself
    modules: Sequence[str] = ()  # which the job imports by name

    @property
    def inputs(self) -> list[str]:
        return [path for step in self.needs for path in step.outputs]

    @cached_property
    def digest(self) -> str:
        return self.digest_now()

    def digest_now(self) -> str:
        return digest(
            [
                self.arguments,
                code_digest(f"_jobs.{self.job}", *self.modules),
                [step.digest for step in self.needs],
                [[path.name, file_digest(path)] for path in self.files],
            ]
        )


@dataclass
class Entry:
    """A named part of the config."""

    results: list[Step] = field(default_factory=list)  # what its figures are drawn from
    notes: list[str] = field(default_factory=list)  # those known before it runs
    peak_bytes: Callable[[], float] = lambda: 6e8
    minutes: Callable[[int], int] = lambda realisations: 15


class Plan:
    """Checks the config against the user's files, and holds its steps by their first output."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.steps: dict[str, Step] = {}
        self.entries: dict[str, Entry] = {}
        self.designs: dict[str, Design] = {}
        self.digests: dict[str, str] = {}  # under which each experiment's realisations are stored
        self._resampling = {"seed": config.seed, "samples": config.bootstrap_samples}
        self._styles = [] if config.plot_style is None else [config.plot_style]
        for style in self._styles:
            read_text(Path(style))  # fail now, not after the simulations

        for name in config.experiments | config.extensions:
            self._add_experiment(name)
        self._add_shared_figures()
        if config.spectrum is not None:
            self._add_spectrum()
        for name, settings in config.searches.items():
            self._add_search(name, settings)
        self._add_claims()
        record = {"config": config.model_dump(), **software(), "digests": self.digests}
        self._add(Step("provenance", "", ["results/provenance.json"], {"record": record}))

    def pattern(self, job: str) -> str:
        """A wildcard constraint: the figures, or else the entries that have such a job."""
        owners = (step.owner for step in self.steps.values() if step.job == job)
        return "|".join(self.figures if job == "figure" else owners) or "(?!)"

    @cached_property
    def figures(self) -> dict[str, Step]:
        steps = self.steps.items()
        return {Path(output).stem: step for output, step in steps if step.job == "figure"}

    def targets(self, owners: Iterable[str]) -> list[str]:
        """The figures of these entries, which need all their results."""
        owners = set(owners)
        wanted = (s for s in self.figures.values() if any(n.owner in owners for n in s.needs))
        return [path for step in wanted for path in step.outputs]

    def megabytes(self, name: str) -> int:
        return math.ceil(self.entries[name].peak_bytes() / 1e6)

    def minutes(self, name: str, realisations: int = 1) -> int:
        return self.entries[name].minutes(realisations)

    def require_memory(self, name: str) -> None:
        """A search checks for itself, once it has read its data."""
        limit = self.config.memory_limit_gb and self.config.memory_limit_gb * 1e9
        cure = "use fewer pulsars, TOAs or pixels, or set memory_limit_gb to a cluster node's"
        if name not in self.config.searches:
            require_memory(self.entries[name].peak_bytes(), f"a job of {name}", cure, limit)

    def _add(self, step: Step) -> Step:
        if step.outputs[0].lower() in map(str.lower, self.steps):
            raise InputError(f"two entries would make {step.outputs[0]}; rename {step.owner}")
        self.steps[step.outputs[0]] = step
        return step

    def _add_result(
        self, job: str, owner: str, names: list[str], arguments: dict[str, Any], **more: Any
    ) -> Step:
        outputs = [f"results/{owner}/{name}" for name in names]
        return self._add(Step(job, owner, outputs, arguments, **more))

    def _add_figure(
        self, name: str, kind: str, *owners: str, needs: Sequence[Step] = (), **options: Any
    ) -> None:
        """`KIND_figure` is given the folder of each owner."""
        self._add(
            Step(
                "figure",
                owners[0],
                [f"figures/{name}.pdf", f"figures/{name}.png"],
                {"kind": kind, "styles": self._styles, **options},
                needs or [step for owner in owners for step in self.entries[owner].results],
                files=list(map(Path, self._styles)),
                modules=[module_of(kind)],
            )
        )

    def _add_experiment(self, name: str) -> None:
        with collected_notes() as notes:
            design = self.designs[name] = Design.of(name, self.config)
        entry = self.entries[name] = Entry(
            [],
            notes,
            partial(resources.experiment_bytes, design),
            partial(resources.experiment_minutes, design),
        )
        if settings := design.experiment.sensitivity:
            files = [f"sensitivity.{suffix}" for suffix in ("csv", "fits", "json")]
            curves = self._add_result(
                "sensitivity", name, files, {"design": design, "settings": settings, "notes": notes}
            )
            stem = f"{name}_sensitivity" if design.realisations else name
            self._add_figure(stem, "sensitivity", name, needs=[curves])
            if design.figure_kind == "forecast":
                entry.results.append(curves)
        if design.realisations:
            self._add_realisations(design, entry)

    def _add_realisations(self, design: Design, entry: Entry) -> None:
        name = design.name
        self.digests[name] = digest([design, code_digest("_jobs.realise")])
        stored = {"realisations": design.realisations, "digest": self.digests[name]}
        estimates = self._add_result(
            "gather",
            name,
            ["estimates.csv", "settings.json"],
            {"design": design, **stored, "notes": entry.notes},
        )
        summary = self._add_result(
            "summarise",
            name,
            ["summary.csv"],
            {"name": name, **self._resampling},
            needs=[estimates],
        )
        entry.results[:0] = estimates, summary
        if design.experiment.figure is None:
            self._add_figure(name, design.figure_kind, name)
        if (value := design.experiment.example_map_at) is not None:
            arguments = {"design": design, "value": value}
            maps = self._add_result(
                "example_map", name, ["example_map.npz"], arguments, needs=[estimates]
            )
            self._add_figure(f"{name}_skymap", "example_map", name, needs=[maps])

    def _add_shared_figures(self) -> None:
        """Entries that name the same `figure` are its columns."""
        titles: dict[str, dict[str, str]] = {}
        for name, design in self.designs.items():
            if figure := design.experiment.figure:
                titles.setdefault(figure, {})[name] = design.experiment.title or name
        for figure, own in titles.items():
            self._add_figure(figure, "comparison", *own, titles=list(own.values()))

    def _add_spectrum(self) -> None:
        config = self.config
        assert config.spectrum is not None
        arguments = {
            "model": config.population_model(),
            "settings": config.spectrum,
            "seed": config.seed,
        }
        step = self._add_result("spectrum", "spectrum", ["draws.csv", "fit.json"], arguments)
        peak_bytes = partial(resources.spectrum_bytes, config.spectrum)
        self.entries["spectrum"] = Entry([step], peak_bytes=peak_bytes)
        self._add_figure("spectrum", "spectrum", "spectrum")

    def _add_search(self, name: str, settings: SearchSettings) -> None:
        files, outputs = search_files.input_files(settings), search_files.result_files(settings)
        step = self._add_result("search", name, outputs, {"settings": settings}, files=files)
        self.entries[name] = Entry(
            [step],
            peak_bytes=partial(resources.search_bytes, settings, files),
            minutes=lambda _: resources.search_minutes(settings, files),
        )
        for stem, kind in search_files.figure_kinds(settings).items():
            self._add_figure(name if stem == _SEARCH_FIGURE else f"{name}_{stem}", kind, name)

    def _add_claims(self) -> None:
        with collected_notes():  # the entries have them already
            found = departures(self.config)
        found = {part: keys for part, keys in found.items() if part in {*self.digests, "spectrum"}}
        outputs = ["results/claims.md", "results/claims.csv"]
        needs = [self.entries[part].results[0] for part in found]
        self._add(Step("claims", "", outputs, {"departures": found, **self._resampling}, needs))
