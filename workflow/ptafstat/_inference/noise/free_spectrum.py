"""The free spectrum: the background's power in each frequency bin, with no power law assumed."""

import math
import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ptafstat._errors import InputError, require_count
from ptafstat._files.storing.atomic import atomic, write_text
from ptafstat._inference.noise.noise_draws import Signal
from ptafstat._inference.noise.noise_fit import EFFECTIVE_DRAWS, warm_chains
from ptafstat._inference.noise.noise_model import NoiseModel
from ptafstat._inference.noise.spectrum_chains import GRID, HIGHEST, LOWEST, STEP, SpectrumChains
from ptafstat._inference.sampling.convergence import MAX_R_HAT, autocorrelation_time, r_hat
from ptafstat._machine import pulsars_in_parallel
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import modes_of, orf_of
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.spectra import Background
from ptafstat._statistic.likelihood import Likelihood

if TYPE_CHECKING:
    import pandas as pd

_WARM_UP = (10, 15)  # sweeps between renewals of the pulsars' proposals
_FIRST_SWEEPS, _MAX_SWEEPS = 50, 1500
# Most bins forget in one sweep, and the lowest, which trade with red noise, in up to ten. So a bin
# that has its draws is drawn only once in this many sweeps.
_RESTING = 6
_SWEEPS_PER_SIGNAL = 2 * _RESTING  # so that the chains settle under each, and all bins are drawn
_GROWTH = 0.25  # of a run, between two looks at its convergence
_CEFFYL_POINTS = 3000  # it takes the nearest one, so they are closer than those of `GRID`


class FreeSpectrum:
    """The posterior of each bin's power. Made by `free_spectrum`.

    rho^2 is the variance of a bin's sine and of its cosine, in s^2, as in enterprise.

    Attributes
    ----------
    frequencies
        Of the bins, in Hz.
    samples
        Draws of equal weight: gw_log10_rho_0, gw_log10_rho_1 and so on, and each pulsar's noise.
    converged
        Whether the chains agree in every parameter and gave the effective draws that were wanted.
    effective_draws
        Of the bin that has fewest.
    ln_bayes_factors
        For power in each bin, against the prior's lowest value (Savage-Dickey). Above about 5
        they rest on few draws, and say only that the power is measured.
    """

    def __init__(
        self,
        frequencies: Array,
        samples: "pd.DataFrame",
        ln_chances: Array,
        effective_draws: float,
        wanted: float,
        unmixed: list[str],
    ) -> None:
        self.frequencies, self.samples, self._ln_chances = frequencies, samples, ln_chances
        self.effective_draws, self._unmixed = effective_draws, unmixed
        self.converged = bool(not unmixed and effective_draws >= wanted)
        self.ln_bayes_factors = -math.log(len(GRID)) - ln_chances[:, 0]

    def __repr__(self) -> str:
        return f"<FreeSpectrum: {len(self.samples)} draws of {len(self.frequencies)} bins>"

    def quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> Array:
        """Each bin's log10 rho, shape (bins, levels). They scatter less than those of `samples`."""
        levels = list(levels)
        if not all(0 <= level <= 1 for level in levels):
            raise InputError(f"levels must lie from 0 to 1, not {levels}")
        below = np.cumsum(np.exp(self._ln_chances), axis=1)
        edges = np.linspace(LOWEST, HIGHEST, len(GRID) + 1)
        return np.array([np.interp(levels, np.r_[0, each], edges) for each in below])

    def to_ceffyl(self, folder: str | os.PathLike[str]) -> None:
        """Write each bin's density to `folder`, which `ceffyl.Ceffyl.ceffyl(folder)` loads."""
        folder, step = Path(folder), (HIGHEST - LOWEST) / _CEFFYL_POINTS
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; ceffyl reads a folder, so give another name")
        grid = LOWEST + step * (np.arange(_CEFFYL_POINTS) + 0.5)
        ln_density = np.array([np.interp(grid, GRID, each) for each in self._ln_chances])
        ln_density -= np.log(step * np.exp(ln_density).sum(axis=1, keepdims=True))
        arrays = {"freqs": self.frequencies, "log10rhogrid": grid, "density": ln_density[None]}
        for name, values in arrays.items():
            with atomic(folder / f"{name}.npy") as scratch:
                np.save(scratch, values)
        labels = "".join(f"{name}\n" for name in _bin_names(len(self.frequencies)))
        write_text(folder / "log10rholabels.txt", labels)
        write_text(folder / "pulsar_list.txt", "freespec\n")

    def doubts(self) -> list[str]:
        """Reasons not to trust it, each a sentence for the user."""
        found = []
        if not self.converged:
            which = f"its chains disagree on {some_of(self._unmixed)}, and " * bool(self._unmixed)
            found.append(
                f"the free spectrum has not converged: {which}it has {self.effective_draws:.0f} "
                "effective draws; look for a pulsar whose noise is no power law"
            )
        names, medians = _bin_names(len(self.frequencies)), self.quantiles([0.5])[:, 0]
        if high := [name for name, at in zip(names, medians, strict=True) if at > HIGHEST - 0.3]:
            found.append(
                f"the free spectrum ran to its prior's bound of 0.1 ms in {some_of(high)}; "
                "check the residuals' units and the timing models"
            )
        return found


def free_spectrum(
    pulsars: Iterable[Pulsar],
    background: Background,
    seed: int | np.random.Generator | None = None,
    *,
    effective_draws: int = EFFECTIVE_DRAWS,
) -> FreeSpectrum:
    """Sample the background's power in each bin, together with every pulsar's red noise.

    log10 rho is uniform from -10 to -4, with rho in s. The pulsars' noise is that of `fit_noise`.
    It warns if the chains have not converged.

    Parameters
    ----------
    pulsars
        The data.
    background
        Gives the bins and the correlation. Its amplitude is not used.
    seed
        The same seed gives the same spectrum on any number of cores.
    effective_draws
        How many independent draws of every bin are wanted.
    """
    if not isinstance(background, Background):
        raise InputError(
            "free_spectrum needs a Background, such as Background(PowerLaw(2e-15), 14)"
        )
    require_count("effective_draws", effective_draws)
    with pulsars_in_parallel():
        likelihood, rng = Likelihood(pulsars, background), np.random.default_rng(seed)
        found = spectrum_of(likelihood, rng, wanted=effective_draws)
    for doubt in found.doubts():
        warnings.warn(doubt, stacklevel=2)
    return found


def spectrum_of(
    likelihood: Likelihood,
    rng: np.random.Generator,
    signal: Signal | None = None,
    wanted: float = EFFECTIVE_DRAWS,
    progress: Callable[[float], object] = lambda share: None,
    max_sweeps: int = _MAX_SWEEPS,
) -> FreeSpectrum:
    """`free_spectrum` of the data less `signal`, mixed over its draws.

    `progress` is called with the share of the work that is done.
    """
    import pandas as pd  # slow to import

    noise = warm_chains(likelihood, rng, slope=True, signal=signal)
    model = NoiseModel(likelihood, noise.prior)
    chains = SpectrumChains(noise, orf_of(model.background, likelihood.positions))
    if signal:
        left = signal.taken_from(noise.likelihood.data, noise.likelihood.response)
    for sweeps in _WARM_UP:
        noise.learn(np.concatenate([chains.sweep() for _ in range(sweeps)]))

    bins = _bin_names(model.background.n_modes)
    own = {name: at for name, at in model.names.items() if not name.startswith("gw_")}
    names, positions = [*bins, *own], []
    spectra: list[Array] = []
    ln_total = np.full(chains.ln_conditionals.shape, -np.inf)
    length, each = min(_FIRST_SWEEPS, max_sweeps), np.zeros(len(bins))  # effective draws
    while True:
        while len(spectra) < length:
            due = (each < wanted) | (len(spectra) % _RESTING == 0)
            if signal and len(spectra) % _SWEEPS_PER_SIGNAL == 0:
                noise.use(left[rng.integers(len(left), size=len(noise))])
            positions.append(chains.sweep(due))
            spectra.append(GRID[chains.cells] + STEP * (rng.random(chains.cells.shape) - 0.5))
            ln_total = np.logaddexp(ln_total, chains.ln_conditionals)
        values = noise.parameters_at(np.array(positions))
        traces = np.dstack([np.array(spectra), *(values[..., *at] for at in own.values())])
        times = [autocorrelation_time(traces[..., index]) for index in range(len(bins))]
        each = length * len(noise) / np.array(times)
        effective = float(each.min())
        unmixed = [name for name, r in zip(names, r_hat(traces), strict=True) if r > MAX_R_HAT]
        progress(min(effective / wanted, 0.9))
        if (effective >= wanted and not unmixed) or length == max_sweeps:
            break
        # Renewals grow rarer, so the chains keep their target (Roberts & Rosenthal 2007).
        noise.learn(np.concatenate(positions[length // 4 :]))
        length = min(math.ceil(length * (1 + _GROWTH)), max_sweeps)

    # The mean of the conditionals is the density, with no kernel (Gelfand & Smith 1990).
    ln_chances = np.logaddexp.reduce(ln_total) - math.log(length * len(noise))
    samples = pd.DataFrame(np.concatenate(traces.swapaxes(0, 1)), columns=names)
    frequencies = modes_of(model.background, likelihood.span)
    return FreeSpectrum(frequencies, samples, ln_chances, effective, wanted, unmixed)


def _bin_names(count: int) -> list[str]:
    return [f"gw_log10_rho_{index}" for index in range(count)]
