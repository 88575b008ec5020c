"""What the rules look up in the config: each experiment's design, its needs and its figures."""

import math
from functools import cache
from pathlib import Path

from ptafstat._config.workflow import Config
from ptafstat._errors import InputError
from ptafstat._experiments import resources
from ptafstat._experiments.design import Design
from ptafstat._files.storing.code import code_digest
from ptafstat._files.storing.freshness import digest
from ptafstat._files.text import read_text
from ptafstat._machine import installed_bytes, require_memory
from ptafstat._notes import collected_notes


class Plan:
    """An experiment that reads files is looked up when it is needed, since a rule may make them."""

    def __init__(self, config: Config) -> None:
        self.config, self.experiments = config, config.experiments | config.extensions
        self.simulated = [name for name, one in self.experiments.items() if one.realisations != 0]
        self.notes: dict[str, list[str]] = {}  # those known before an experiment runs
        self.styles = [] if config.plot_style is None else [config.plot_style]
        self.design, self.digest = cache(self._design), cache(self._digest)
        self.memory = min(installed_bytes(), (config.memory_limit_gb or math.inf) * 1e9)
        self._kept: dict[str, float] = {}
        # Each figure's entries, and its kind unless the design decides that.
        self.figures: dict[str, tuple[list[str], str | None]] = {}
        for name, experiment in self.experiments.items():
            if not self.files(name):
                self.design(name)
            if experiment.sensitivity:
                stem = f"{name}_sensitivity" if name in self.simulated else name
                self._add_figure(stem, name, "sensitivity")
            if experiment.has_dates:
                self._add_figure(f"{name}_first_binary", name, "first_binary")
            if experiment.example_map_at is not None:
                self._add_figure(f"{name}_skymap", name, "example_map")
            if experiment.figure:
                self._add_figure(experiment.figure, name, "comparison")
            elif name in self.simulated:
                self._add_figure(name, name, None)
        if config.spectrum is not None:
            self._add_figure("spectrum", "spectrum", "spectrum")
        for style in self.styles:
            read_text(Path(style))  # fail now, not after the simulations

    @property
    def digests(self) -> dict[str, str]:
        """The digests of the experiments that read no file. Another's is in its settings.json."""
        return {name: self.digest(name) for name in self.simulated if not self.files(name)}

    def files(self, name: str) -> list[str]:
        """The catalogues and data of an experiment, as the config names them."""
        experiment, given = self.experiments[name], []
        for array in (experiment.for_series(series).array for series in experiment.series):
            given += [*array.data.files, *(array.data.noise or [])] if array.data else []
            given += [array.catalogue] if array.catalogue else []
            given += [addition.catalogue for addition in array.add]
        return given

    def require_memory(self, name: str) -> None:
        """Raise if one job of this experiment cannot fit."""
        limit = self.config.memory_limit_gb and self.config.memory_limit_gb * 1e9
        cure = "use fewer pulsars, TOAs or pixels, or set memory_limit_gb to a cluster node's"
        require_memory(self._peak_bytes(name), f"a job of {name}", cure, limit)
        if name in self.experiments:
            self._kept[name] = resources.kept_bytes(self.design(name))

    def megabytes(self, name: str) -> int:
        return math.ceil(self._peak_bytes(name) / 1e6)

    def minutes(self, name: str, realisations: int = 1) -> int:
        return resources.experiment_minutes(self.design(name), realisations)

    def threads(self, megabytes: float, cores: int, owner: str = "") -> int:
        """A job takes the share of the cores that it takes of the memory, so all that run fit.

        It also counts what a worker may have kept of two other experiments.
        """
        kept = sorted(size for name, size in self._kept.items() if name != owner)[-2:]
        return min(math.ceil(cores * (megabytes * 1e6 + sum(kept)) / self.memory), cores)

    def _design(self, name: str) -> Design:
        with collected_notes() as notes:
            design = Design.of(name, self.config)
        self.notes[name] = notes
        return design

    def _digest(self, name: str) -> str:
        """The digest under which an experiment's realisations are stored."""
        return digest([self.design(name), code_digest("_pipeline.jobs.realise")])

    def _peak_bytes(self, name: str) -> float:
        if name == "spectrum" and self.config.spectrum:
            return resources.spectrum_bytes(self.config.spectrum)
        return resources.experiment_bytes(self.design(name))

    def _add_figure(self, stem: str, name: str, kind: str | None) -> None:
        """Entries that name the same `figure` are its columns."""
        if not (kind == "comparison" and self.figures.get(stem, ([], ""))[1] == kind):
            require_distinct([*self.figures, stem])
        self.figures.setdefault(stem, ([], kind))[0].append(name)


def require_distinct(figures: list[str]) -> None:
    lower = [stem.lower() for stem in figures]  # some file systems ignore letter case
    if twice := [stem for stem in figures if lower.count(stem.lower()) > 1]:
        raise InputError(f"two entries would make figures/{twice[-1]}.pdf; rename one")
