"""Everything that the rules look up: targets, input files, stamps and resources."""

import math
import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ptafstat._config.loading import load_config, read_yaml
from ptafstat._config.workflow import Config
from ptafstat._errors import InputError
from ptafstat._experiments.design import Design
from ptafstat._experiments.paper import departures
from ptafstat._figures.kinds import module_of
from ptafstat._machine import require_memory
from ptafstat._notes import collected_notes
from ptafstat._pipeline import resources
from ptafstat._pipeline.batches import batch_files
from ptafstat._pipeline.code import code_digest
from ptafstat._pipeline.freshness import digest, stamp
from ptafstat._pipeline.workers import Workers
from ptafstat._reading.text import read_text
from ptafstat._search.files import input_files
from ptafstat._software import WORKFLOW_ROOT, software

_CLUSTER_BATCH = 25

_SPECTRUM_FILES = ("draws.csv", "fit.json")
SEARCH_FILES = ("search.json", "frequencies.csv", "skymap.fits")


@dataclass(frozen=True)
class FigurePlan:
    kind: str
    owner: str  # the entry whose results it shows
    files: tuple[str, ...]

    @property
    def inputs(self) -> list[str]:
        return [f"results/{self.owner}/{name}" for name in self.files]


class Plan:
    """Checks the config against the files and the machine, and lays out the work."""

    def __init__(self, config: Config, workers: Workers, insist_on_batch: bool = False) -> None:
        self.config, self.workers, self._insist_on_batch = config, workers, insist_on_batch
        self.designs = {
            name: Design.of(name, config) for name in config.experiments | config.extensions
        }
        self.digests = {
            name: digest([design.inputs(), code_digest("_experiments.estimates")])
            for name, design in self.designs.items()
        }
        self.search_files = {name: input_files(search) for name, search in config.searches.items()}
        self.departures = departures(config)
        self.figures = dict(self._figure_plans())
        self.styles = [] if config.plot_style is None else [config.plot_style]
        self._states = dict(self._result_states())

    def require_memory(self, origin: Path) -> None:
        limit = self.config.memory_limit_gb and self.config.memory_limit_gb * 1e9
        cure = "use fewer pulsars, TOAs or pixels, or set memory_limit_gb to a cluster node's"
        for name, design in self.designs.items():
            require_memory(
                resources.realisation_bytes(design), f"{origin}: a job of {name}", cure, limit
            )

    def write_stamps(self) -> None:
        self.stamps = {result: stamp(result, state) for result, state in self._states.items()}

    def targets(self, owners: Iterable[str]) -> list[str]:
        """The figures and tables of these entries."""
        owners = list(owners)
        figures = [name for name, figure in self.figures.items() if figure.owner in owners]
        tables = [f"results/{name}/summary.csv" for name in owners if name in self.designs]
        return [
            *(f"figures/{name}.{suffix}" for name in figures for suffix in ("pdf", "png")),
            *tables,
        ]

    def batches(self, name: str, on_cluster: bool) -> list[str]:
        design, size = self.designs[name], self.config.realisations_per_job
        if on_cluster and size == 1 and not self._insist_on_batch:
            size = _CLUSTER_BATCH
        folder = Path("results", name, "realisations", self.digests[name])
        return batch_files(
            folder, design.realisations, size * design.experiment.realisations_factor
        )

    def claim_inputs(self) -> list[str]:
        files = {"spectrum": _SPECTRUM_FILES}
        return [
            f"results/{part}/{name}"
            for part in self.departures
            for name in files.get(part, ["estimates.csv"])
        ]

    def megabytes(self, name: str) -> int:
        if name in self.designs:
            return math.ceil(resources.realisation_bytes(self.designs[name]) / 1e6)
        return math.ceil(
            resources.search_bytes(self.config.searches[name], self.search_files[name]) / 1e6
        )

    def minutes(self, name: str, realisations: int = 1) -> int:
        if name in self.designs:
            return resources.realisation_minutes(self.designs[name], realisations)
        return resources.search_minutes(self.config.searches[name], self.search_files[name])

    def provenance(self) -> dict[str, Any]:
        return {"config": self.config.model_dump(), **software(), "digests": self.digests}

    def _figure_plans(self) -> Iterable[tuple[str, FigurePlan]]:
        for name, design in self.designs.items():
            kind = design.inference or ("sweep" if design.quantity else "cumulative")
            yield name, FigurePlan(kind, name, ("summary.csv", "estimates.csv", "settings.json"))
            if design.experiment.example_map_at is not None:
                yield f"{name}_skymap", FigurePlan("example_map", name, ("example_map.npz",))
        if self.config.spectrum is not None:
            yield "spectrum", FigurePlan("spectrum", "spectrum", _SPECTRUM_FILES)
        for name in self.config.searches:
            yield name, FigurePlan("search", name, SEARCH_FILES)
            yield f"{name}_skymap", FigurePlan("search_map", name, SEARCH_FILES)

    def _result_states(self) -> Iterable[tuple[str, Any]]:
        """For each result with a fixed name, what it depends on besides its input files."""
        config = self.config
        resampling = [config.seed, config.bootstrap_samples]
        for name, design in self.designs.items():
            yield f"estimates/{name}", [self.digests[name], design.realisations]
            yield f"summary/{name}", [resampling, code_digest("_experiments.summary")]
            if (value := design.experiment.example_map_at) is not None:
                yield f"example_map/{name}", [value, code_digest("_experiments.example_map")]
        for name, search in config.searches.items():
            files = [
                [str(path), path.stat().st_size, path.stat().st_mtime_ns]
                for path in self.search_files[name]
            ]
            yield (
                f"search/{name}",
                [search.model_dump(), files, code_digest("_search.scan", "_search.record")],
            )
        style = [read_text(Path(path)) for path in self.styles]
        for name, figure in self.figures.items():
            yield f"figure/{name}", [figure.kind, style, code_digest(module_of(figure.kind))]
        settings = config.model_dump(include={"seed", "spectrum", "population"})
        yield "spectrum", [settings, code_digest("_experiments.spectrum")]
        yield "claims", [resampling, self.departures, code_digest("_experiments.verdicts")]
        yield "provenance", self.provenance()


def one_of(names: Iterable[str]) -> str:
    """A wildcard constraint. Names hold no character that is special in a pattern."""
    return "|".join(names) or "(?!)"


def load_plan(overrides: Mapping[str, Any], override_files: list[Path], in_job: bool) -> Plan:
    """Read ./config.yaml, or else the paper's. Bad settings end the run with one line."""
    path = Path("config.yaml") if Path("config.yaml").exists() else WORKFLOW_ROOT / "config.yaml"
    try:
        with collected_notes(lambda note: print(f"note: {note}", file=sys.stderr)):
            for overlay in override_files:
                read_yaml(overlay)  # Snakemake has merged it, but lets a repeated key pass
            config = load_config(path, overrides, ", ".join(map(str, override_files)) or "--config")
            workers = Workers(0 if in_job else os.cpu_count() or 1)
            plan = Plan(config, workers, insist_on_batch="realisations_per_job" in overrides)
        if not in_job:
            plan.require_memory(path)
    except InputError as error:
        sys.exit(f"error: {error}")
    plan.write_stamps()
    return plan
