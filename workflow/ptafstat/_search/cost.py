"""About how much time and memory a search takes: to warn of a long one, and to ask a cluster.

The costs are those of the benchmark's mock in docs/performance.md, scaled to other sizes. That
scaling is rough. They assume a loud source, which is the slower case.
"""

import math
from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._inference.joint.peaks import OVERSAMPLING
from ptafstat._machine import MAX_THREADS, PYTHON_BYTES, START_UP_MINUTES, usable_cores
from ptafstat._physics.units import NANO, YEAR
from ptafstat._statistic import coupling
from ptafstat._statistic.band import functions_needed

_PULSARS, _MODES, _CYCLES, _PIXELS = 67, 14, 24, 12288  # of that mock; cycles are its mean f T
# In seconds of one core. A map's is for each frequency, and a posterior's for each limit.
_NOISE_FIT, _LOCALISATION, _MAP, _SIMULATED_MAP, _FACTORISATION = 370, 60, 0.02, 3e-4, 1.0
_STEADY_POSTERIOR, _EVOLVING_POSTERIOR, _KNOWN_DIRECTION = 0.27, 3.0, 0.2  # the last is a share
_PIXEL = 0.03  # of a map, as a share of a limit over the sky
_FREE_SPECTRUM = 150
_PULSAR_NOISE = 2  # for each pulsar
_READING = 2e-8  # for each byte of data
_USE_OF_CORES = 0.8
_MARGIN = 10  # on a cluster's time limit, for old nodes and that rough scaling
_DRAWS_BYTES = 1_800_000_000  # the draws of the noise that a posterior holds


class Costs:
    """The counts of a search's work, and the seconds of one core that its parts take.

    Without the data, the sizes are generous guesses. `span` is in s.
    """

    def __init__(
        self,
        settings: SearchSettings,
        pulsars: int = _PULSARS,
        span: float = 25 * YEAR,
        frequencies: int | None = None,
        galaxies: int = 200,
        bins: int | None = None,
    ) -> None:
        self.settings, self.pulsars, self.galaxies = settings, pulsars, galaxies
        # The default grid of 16 years has two frequencies in each nHz.
        self.frequencies = frequencies or settings.frequencies or 2 * settings.fmax_nhz
        self.limits = bins or settings.frequencies or self.frequencies / OVERSAMPLING
        self.limit_maps = self.limits if settings.limit_maps else 1
        self.target_limits = self.limits * len(settings.target or [])
        self.cycles = settings.fmax_nhz * NANO * span

        size = pulsars / _PULSARS
        # Small arrays wait on Python, and large ones on the coupling of all pairs.
        scale, large = 0.1 + 0.9 * size * max(size, 1), max(size, 1)
        self.factorisation = _FACTORISATION * (size * settings.modes / _MODES) ** 3
        maps = self.frequencies * 12 * settings.nside**2 / _PIXELS * size
        self.one_scan = maps * _MAP * large + self.factorisation
        fits = settings.fit_background * (500 if settings.fit_slope else 40)
        draws = settings.noise_draws * bool(settings.noise_samples)
        self.scans = (2 + draws) * self.one_scan + fits * self.factorisation
        self.pulsar_noise = _PULSAR_NOISE * pulsars
        self.simulations = (
            maps * min(8 / settings.nside, 1) ** 2 * settings.n_simulations * _SIMULATED_MAP
        )
        self.noise_fit, self.localisation = scale * large * _NOISE_FIT, scale * _LOCALISATION
        self.free_spectrum = scale * large * _FREE_SPECTRUM * settings.modes / _MODES

        chirp = 0.3 + 0.7 * self.cycles / 2 / _CYCLES
        evolving = scale * _EVOLVING_POSTERIOR * chirp * max(chirp, 1)
        steady = scale * (_EVOLVING_POSTERIOR / 3 if settings.marginalised else _STEADY_POSTERIOR)
        self.limit = evolving if settings.evolving else steady
        self.limit_in_direction = _KNOWN_DIRECTION * self.limit
        self.limit_map = _PIXEL * 12 * settings.limits_nside**2 * self.limit
        self.binaries = self.noise_fit / 2 + self.limits * self.limit / 5


def on_this_machine(seconds_of_one_core: float) -> float:
    return seconds_of_one_core / max(_USE_OF_CORES * min(usable_cores(), MAX_THREADS), 1)


class JobResources:
    """Upper estimates from the sizes of the `files`, since reading them would hold up every run."""

    def __init__(self, settings: SearchSettings, files: list[Path]) -> None:
        sizes = [(path.suffix.lower(), path.stat().st_size) for path in files]
        in_tables = sum(size for suffix, size in sizes if suffix != ".feather")
        self.costs = Costs(settings, len(files) + min(in_tables // 5000, 200))
        # Sparse design matrices compress well, so files can be far smaller than their content.
        self._data_bytes = 25 * sum(size for _, size in sizes)

    def bytes(self) -> float:
        settings, pulsars = self.costs.settings, self.costs.pulsars
        # A joint fit's dictionary may give more modes than the default.
        width = 2 * (settings.modes if "modes" in settings.model_fields_set else 30)
        band = max(functions_needed(min(1.3 * self.costs.cycles, 400)), width)
        # A fit holds two factorisations, and noise draws one on each core.
        has_draws = bool(settings.noise_samples or settings.fit_noise)
        models = 2 + min(usable_cores(), MAX_THREADS) * has_draws
        core = 64 * pulsars * band**2 + models * coupling.peak_bytes(pulsars, width)
        core += _DRAWS_BYTES * (settings.marginalised and settings.needs_posteriors)
        return 2 * PYTHON_BYTES + self._data_bytes + core + settings.map_bytes(pulsars)

    def minutes(self, seconds_of_work: float) -> int:
        """The time of a job that first reads the data, and factorises the noise under its draws."""
        draws = 50 if self.costs.settings.marginalised else 1
        set_up = _READING * self._data_bytes + draws * self.costs.factorisation
        return START_UP_MINUTES + math.ceil(_MARGIN * (set_up + seconds_of_work) / 60)


def trial_resources(pulsars: int) -> tuple[int, int]:
    """The megabytes and minutes of one whole search of a small mock, with fitted noise."""
    costs = Costs(SearchSettings.model_construct(fit_noise=True), pulsars)
    memory = 2 * PYTHON_BYTES + _DRAWS_BYTES * min(pulsars / _PULSARS, 1)
    memory += 3 * coupling.peak_bytes(pulsars, 2 * _MODES)
    seconds = costs.binaries + costs.noise_fit + costs.scans + costs.localisation
    return math.ceil(memory / 1e6), START_UP_MINUTES + math.ceil(_MARGIN * seconds / 60)
