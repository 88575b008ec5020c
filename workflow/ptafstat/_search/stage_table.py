"""The stages of a search. A new one is a function, and a record in `STAGES`.

A stage reads the files of earlier ones, and leaves its own. The command runs them in turn, and the
workflow makes a rule of each. The numbers do not depend on how many chunks there are, or on which
process computes them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ptafstat._config.search import SearchSettings
from ptafstat._config.search_options import EVERY_STAGE
from ptafstat._search.cost import Costs

PULSAR_NOISE = "pulsar_noise.json"
NOISE_CHAIN, BEST_NOISE = "noise_chain.csv", "noise_best.json"
SPECTRUM_CHAIN, CEFFYL_FOLDER = "free_spectrum.csv", "free_spectrum"
RESOLVED, RESOLVED_SAMPLES, RESOLVED_MAP = "resolved.csv", "resolved_samples.csv", "resolved.fits"
REGIONS, SAMPLES = "localisation.fits", "localisation.csv"
SIMULATIONS_PER_SEED = 250  # enough that their shared work on the sky is a small part
_POSTERIORS_PER_CHUNK = 25  # on a large array, they take several times as long as reading it
_MAPS_PER_CHUNK = 4  # likewise
_MOST_CHUNKS = 200  # of one stage, since Snakemake's own cost grows with the jobs


@dataclass(frozen=True)
class Stage:
    """One step of a search.

    Attributes
    ----------
    work
        Its function in `stages`, as module.function. It takes the `Analysis`, and the `Task`
        too if it has `chunks`. It is named so that the workflow can plan without importing it.
    asked_by
        The setting that asks for it, or None if every search has it.
    after
        The stages whose findings it reads, where the search has them.
    tables
        The options that name further files for it to read.
    files, figures
        What it adds to the result. Figures are their kinds by their files' stems.
    presumes_noise
        Whether it means nothing under a failed noise model, and is then passed over.
    seconds
        Of one core for all of it. None only gathers, and does not read the data.
    chunks
        How many jobs could share it, before the data are known.
    """

    name: str
    work: str
    asked_by: str | None = None
    after: tuple[str, ...] = ()
    tables: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    figures: dict[str, str] = field(default_factory=dict)
    presumes_noise: bool = False
    seconds: Callable[[Costs], float] | None = None
    chunks: Callable[[Costs], float] | None = None

    @property
    def needs(self) -> tuple[str, ...]:
        """`after`, and the stages that give the pulsars their noise and that check it."""
        reads_pulsars = self.seconds and self.name not in ("checks", "pulsar_noise")
        first = ("pulsar_noise",) * bool(reads_pulsars) + ("scan",) * self.presumes_noise
        return tuple(dict.fromkeys(first + self.after))

    def is_in(self, settings: SearchSettings) -> bool:
        return self.asked_by is None or bool(getattr(settings, self.asked_by))

    def task(self, settings: SearchSettings, chunk: int = 0, chunks: int = 1) -> "Task":
        earlier = tuple(name for name in self.needs if STAGES[name].is_in(settings))
        name = self.name.removesuffix("_chunk")
        # One that reads the data has all the options, as the checks do, until they list it.
        options = settings.of_stage("checks" if self.seconds and name not in EVERY_STAGE else name)
        return Task(self.name, options, earlier, chunk, chunks)

    def jobs(self, settings: SearchSettings) -> int:
        """How many jobs it is in the workflow."""
        return min(math.ceil(self.chunks(Costs(settings))), _MOST_CHUNKS) if self.chunks else 1

    def findings(self, chunk: int = 0) -> str:
        """Where it, or one chunk of it, leaves what it found for the stages that follow."""
        return f"stages/{self.name}{f'-{chunk}' if self.chunks else ''}.json"


@dataclass(frozen=True)
class Task:
    """One job: a stage, or one of its `chunks`.

    It knows only the `options` that can change what it writes, and which `earlier` stages it has.
    """

    stage: str
    options: dict[str, Any]
    earlier: tuple[str, ...]
    chunk: int
    chunks: int

    def share(self, count: int) -> range:
        """Its indices among `count` pieces of work."""
        return range(count * self.chunk // self.chunks, count * (self.chunk + 1) // self.chunks)


_NOISE = ("background", "binaries", "noise_fit")
_FOR_CEFFYL = (
    "freqs.npy",
    "log10rhogrid.npy",
    "density.npy",
    "log10rholabels.txt",
    "pulsar_list.txt",
)
_IN_ORDER = [
    Stage(
        "checks",
        "checks.checks",
        tables=("distances", "targets", "limit_bins", "compare"),
        seconds=lambda costs: costs.factorisation,
    ),
    Stage(
        "pulsar_noise",
        "pulsar_noise.fit_pulsars",
        asked_by="may_fit_pulsars",
        files=(
            PULSAR_NOISE,
            "noise_terms.csv",
            "noise_values.csv",
            "outliers.csv",
            "residuals.csv",
        ),
        seconds=lambda costs: costs.pulsar_noise,
    ),
    Stage(
        "background",
        "scan.fit_background",
        asked_by="fit_background",
        seconds=lambda costs: costs.scans,
    ),
    Stage(
        "binaries",
        "binaries.find_binaries",
        asked_by="seeks_binaries",
        after=("background",),
        tables=("distances",),
        seconds=lambda costs: costs.binaries,
    ),
    Stage(
        "noise_fit",
        "noise_fit.noise_fit",
        asked_by="fit_noise",
        after=("binaries",),
        files=(NOISE_CHAIN, BEST_NOISE, "correlations.csv"),
        figures={"background": "search_background", "correlations": "correlations"},
        seconds=lambda costs: costs.noise_fit,
    ),
    Stage(
        "free_spectrum",
        "free_spectrum.free_spectrum",
        asked_by="free_spectrum",
        after=("binaries", "noise_fit"),
        files=(SPECTRUM_CHAIN, *(f"{CEFFYL_FOLDER}/{name}" for name in _FOR_CEFFYL)),
        figures={"free_spectrum": "free_spectrum"},
        seconds=lambda costs: costs.free_spectrum,
    ),
    Stage(
        "scan",
        "scan.scan",
        after=_NOISE,
        files=("frequencies.csv",),
        figures={"frequencies": "search"},
        seconds=lambda costs: costs.scans,
    ),
    Stage(
        "simulations_chunk",
        "significance.simulations",
        asked_by="n_simulations",
        after=(*_NOISE, "scan"),
        seconds=lambda costs: costs.simulations,
        chunks=lambda costs: costs.settings.n_simulations / SIMULATIONS_PER_SEED,
    ),
    Stage(
        "sources",
        "significance.sources",
        asked_by="several_sources",
        after=(*_NOISE, "scan", "simulations_chunk"),
        seconds=lambda costs: costs.scans,
    ),
    Stage(
        "candidate",
        "candidate.choose",
        after=(*_NOISE, "scan"),
        files=("skymap.fits", "pulsars.csv"),
        figures={"skymap": "search_map", "pulsars": "search_pulsars"},
        seconds=lambda costs: costs.one_scan,
    ),
    Stage(
        "rivals",
        "rivals.rivals",
        after=(*_NOISE, "candidate"),
        tables=("distances",),
        figures={"rivals": "rivals"},
        presumes_noise=True,
        seconds=lambda costs: costs.localisation / 3,
    ),
    Stage(
        "resolve",
        "resolve.resolve",
        asked_by="measures_binaries",
        after=(*_NOISE, "candidate"),
        tables=("distances",),
        files=(RESOLVED, RESOLVED_SAMPLES, RESOLVED_MAP, REGIONS, SAMPLES),
        figures={"resolved": "resolved", "localisation": "localisation", "corner": "corner"},
        presumes_noise=True,
        seconds=lambda costs: costs.localisation,
    ),
    Stage(
        "limits_chunk",
        "limits.sky_chunk",
        asked_by="limits",
        after=_NOISE,
        tables=("distances", "limit_bins"),
        presumes_noise=True,
        seconds=lambda costs: costs.limits * costs.limit,
        chunks=lambda costs: costs.limits / _POSTERIORS_PER_CHUNK,
    ),
    Stage(
        "limits",
        "limits.sky_table",
        asked_by="limits",
        after=("limits_chunk",),
        files=("limits.csv",),
        figures={"limits": "limits"},
        presumes_noise=True,
    ),
    Stage("compare", "limits.compare", asked_by="compare", tables=("compare",)),
    Stage(
        "limits_map_chunk",
        "limit_maps.map_chunk",
        asked_by="maps_limits",
        after=(*_NOISE, "limits_chunk"),
        tables=("distances",),
        presumes_noise=True,
        seconds=lambda costs: costs.limit_maps * costs.limit_map,
        chunks=lambda costs: costs.limit_maps / _MAPS_PER_CHUNK,
    ),
    Stage(
        "limits_map",
        "limit_maps.sky_map",
        asked_by="maps_limits",
        after=("limits_chunk", "limits_map_chunk"),
        files=("limits_map.fits",),
        figures={"limits_map": "limits_map"},
        presumes_noise=True,
    ),
    Stage(
        "horizon",
        "limit_maps.horizon",
        asked_by="limit_maps",
        after=("limits_chunk", "limits_map_chunk"),
        files=("limits_maps.fits", "horizon.csv"),
        figures={"horizon": "horizon"},
        presumes_noise=True,
    ),
    Stage(
        "target_chunk",
        "targets.directions_chunk",
        asked_by="target",
        after=_NOISE,
        tables=("distances", "limit_bins"),
        presumes_noise=True,
        seconds=lambda costs: costs.target_limits * costs.limit_in_direction,
        chunks=lambda costs: costs.target_limits / _POSTERIORS_PER_CHUNK,
    ),
    Stage(
        "target",
        "targets.directions_table",
        asked_by="target",
        after=("target_chunk",),
        files=("target.csv",),
        figures={"target": "target"},
        presumes_noise=True,
    ),
    Stage(
        "targets_chunk",
        "targets.galaxies_chunk",
        asked_by="targets",
        after=_NOISE,
        tables=("distances", "targets"),
        presumes_noise=True,
        seconds=lambda costs: costs.galaxies * costs.limit_in_direction,
        chunks=lambda costs: costs.galaxies / _POSTERIORS_PER_CHUNK,
    ),
    Stage(
        "targets",
        "targets.galaxies_table",
        asked_by="targets",
        after=("targets_chunk",),
        files=("targets.csv",),
        figures={"targets": "targets"},
        presumes_noise=True,
    ),
]
STAGES = {stage.name: stage for stage in _IN_ORDER}


def stages_of(settings: SearchSettings | None) -> list[Stage]:
    """The stages, in the order of their work. None asks for all that there are."""
    return [stage for stage in _IN_ORDER if settings is None or stage.is_in(settings)]
