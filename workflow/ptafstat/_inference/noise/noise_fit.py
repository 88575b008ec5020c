"""Fit every pulsar's red noise and the background together."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ptafstat._errors import InputError, require_count
from ptafstat._inference.noise.noise_chains import NoiseChains
from ptafstat._inference.noise.noise_draws import NoiseDraws, Signal
from ptafstat._inference.noise.noise_likelihood import NoiseLikelihood, can_correlate
from ptafstat._inference.noise.noise_model import NoiseModel, NoisePrior
from ptafstat._inference.noise.reweighting import MAX_SWEEPS, Sampled, sample_noise
from ptafstat._inference.sampling.convergence import MAX_R_HAT
from ptafstat._machine import pulsars_in_parallel
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.common_process import is_correlated
from ptafstat._physics.noise import FixedProcess, RedNoise
from ptafstat._physics.pulsar import Pulsar
from ptafstat._physics.spectra import Background, gamma_from_alpha
from ptafstat._statistic.fstatistic import FStatistic, statistic_of
from ptafstat._statistic.likelihood import Likelihood

if TYPE_CHECKING:
    import pandas as pd

# With this many, the ends of a 90% interval are good to 3% of its width.
EFFECTIVE_DRAWS = 400
_LARGE_ARRAY_DRAWS = 200  # there each costs much; the ends of a 90% interval are then good to 4%
_ROUGH_SWEEPS = 30  # after the warm-up, for draws that only have to find a source
_CHAINS = 8  # enough for R-hat, and for the error of ln B from their scatter
_NEAR_BOUND = 0.05  # of a prior's range; a parameter with half its draws there is at its bound


class FittedNoise(NoiseDraws):
    """The posterior of the red noise and the background. Made by `fit_noise`.

    `posterior`, `optimal_statistic` and `simulate_null` take it in place of a statistic.

    Attributes
    ----------
    ln_bayes_factor, ln_bayes_factor_error
        For Hellings-Downs against an uncorrelated process, and its Monte Carlo error.
    converged
        Whether the chains agree in every parameter and gave the effective draws that were wanted.
    effective_draws
        Of the background's amplitude or slope, whichever has fewer.
    """

    model: NoiseModel
    parameters: Array

    def __init__(
        self, likelihood: Likelihood, sampled: Sampled, prior: NoisePrior, wanted: float
    ) -> None:
        model = NoiseModel(likelihood, prior)
        under_best = likelihood.under(*model.at(sampled.parameters[sampled.best]))
        super().__init__(under_best, sampled.parameters, model)
        self.chains = sampled.chains
        self._names, self.best_row = model.names, sampled.best
        self.ln_bayes_factor = sampled.ln_bayes_factor
        self.ln_bayes_factor_error = sampled.ln_bayes_factor_error
        self.effective_draws, self.annealed = sampled.effective_draws, sampled.annealed
        self._unmixed = [name for name, at in self._names.items() if sampled.r_hat[at] > MAX_R_HAT]
        self.converged = not self._unmixed and self.effective_draws >= wanted

    def __repr__(self) -> str:
        return f"<FittedNoise: {len(self)} draws for {len(self.model.red)} pulsars>"

    @cached_property
    def samples(self) -> "pd.DataFrame":
        """Draws of equal weight: gw_log10_A, gw_gamma, NAME_red_noise_log10_A and so on.

        Amplitudes are at 1/yr.
        """
        import pandas as pd  # slow to import

        return pd.DataFrame({name: self.parameters[:, *at] for name, at in self._names.items()})

    @property
    def best(self) -> dict[str, float]:
        """The draw of highest likelihood, as a mapping for `read_pulsars(noise=...)`."""
        return {name: float(self.parameters[self.best_row][at]) for name, at in self._names.items()}

    @property
    def statistic(self) -> FStatistic:
        """The F-statistic under the best draw."""
        return statistic_of(self.likelihood)

    @property
    def fixed(self) -> list[str]:
        """What was not fitted, in words."""
        noises = {pulsar.name: pulsar.own_noise for pulsar in self.likelihood.pulsars}
        processes = [process for noise in noises.values() for process in noise.red]
        scaled = [one for one in processes if isinstance(one, RedNoise) and one.scale is not None]
        sampled = [process for own in self.likelihood.sampled for process in own]
        held = [one for one in scaled if one not in sampled]
        but_sampled = " that does not trade with red noise" * bool(sampled)
        amplitude, gamma = self.model.prior.amplitude, self.model.prior.gamma
        present = {
            "white noise": True,
            "ECORR": any(noise.ecorr for noise in noises.values()),
            f"DM and chromatic noise{but_sampled}": any(one.is_chromatic for one in held),
            "other achromatic processes": not all(one.is_chromatic for one in scaled),
            "processes that are no power laws": any(
                isinstance(one, FixedProcess) for one in processes
            ),
            f"the background's log10 A, at {amplitude[0]:.2f}": amplitude[0] == amplitude[1],
            f"the background's gamma, at {gamma[0]:.3g}": gamma[0] == gamma[1],
        }
        if left := [str(name) for name, own in zip(noises, self.model.red, strict=True) if not own]:
            present[f"red noise or its absence in {some_of(left)}"] = True
        return [term for term, is_there in present.items() if is_there]

    @property
    def at_bound(self) -> list[str]:
        """The parameters that pile up at an end of their prior. No noise at all is no such end."""
        low, high = self.model.prior.bounds(self.model.n_own)
        margin, middle = _NEAR_BOUND * (high - low), np.median(self.parameters, axis=0)
        near = (middle > high - margin) | ((middle < low + margin) & [False, True])
        return [name for name, at in self._names.items() if near[at]]

    def doubts(self) -> list[str]:
        """Reasons not to trust the fit, each a sentence for the user."""
        found = []
        if not self.converged:
            which = f"its chains disagree on {some_of(self._unmixed)}, and " * bool(self._unmixed)
            found.append(
                f"the noise fit has not converged: {which}it has {self.effective_draws:.0f} "
                "effective draws; look for a pulsar whose noise is no power law"
            )
        if self.at_bound:
            found.append(
                f"the noise fit ran to a bound of its prior in {some_of(self.at_bound)}; a gamma "
                "near 0 often stands for too little white noise, so check those noise models"
            )
        return found


def fit_noise(
    pulsars: Iterable[Pulsar],
    background: Background,
    slope: bool = False,
    seed: int | np.random.Generator | None = None,
    *,
    effective_draws: int = EFFECTIVE_DRAWS,
) -> FittedNoise:
    """Sample every pulsar's red noise and the background together.

    Priors are uniform: log10 A from -20 to -11 for a pulsar and from -18 to -11 for the
    background, and gamma from 0 to 7. Every pulsar has red noise, unless its dictionary gives a
    null count of modes. White, DM and chromatic noise stay fixed, unless `fit_pulsar` found that
    the last two trade with a pulsar's red noise. It warns if the fit has not converged
    or has run to a bound.

    Parameters
    ----------
    pulsars
        The data. Their red noise gives only the number of modes, which is 30 where there is none.
    background
        Gives the modes, the correlation and the slope that is held. Its amplitude is not used.
    slope
        Fit the background's slope too.
    seed
        The same seed gives the same fit on any number of cores.
    effective_draws
        How many independent draws of the background are wanted.
    """
    if not isinstance(background, Background):
        raise InputError("fit_noise needs a Background, such as Background(PowerLaw(2e-15), 14)")
    if not isinstance(slope, bool | np.bool_):
        raise InputError(
            f"slope must be True or False, not {slope!r}; a held one is the spectrum's"
        )
    require_count("effective_draws", effective_draws)
    with pulsars_in_parallel():
        likelihood, rng = Likelihood(pulsars, background), np.random.default_rng(seed)
        fit = fit_likelihood(likelihood, rng, slope, effective_draws)
    for doubt in fit.doubts():
        warnings.warn(doubt, stacklevel=2)
    return fit


def fit_likelihood(
    likelihood: Likelihood,
    rng: np.random.Generator,
    slope: bool = False,
    effective_draws: float = EFFECTIVE_DRAWS,
    prior: NoisePrior | None = None,
    max_sweeps: int = MAX_SWEEPS,
) -> FittedNoise:
    """`fit_noise` for the data and the background's model of `likelihood`. It gives no warnings."""
    chains = warm_chains(likelihood, rng, slope, prior)
    return fit_from(likelihood, chains, effective_draws, max_sweeps=max_sweeps)


def warm_chains(
    likelihood: Likelihood,
    rng: np.random.Generator,
    slope: bool,
    prior: NoisePrior | None = None,
    signal: Signal | None = None,
) -> NoiseChains:
    """Chains that have reached the posterior of the data less `signal`, with no correlations."""
    model = NoiseModel(likelihood, prior or NoisePrior())
    background, prior = model.background, model.prior
    if not slope:
        prior = replace(prior, gamma=(gamma_from_alpha(background.spectrum.alpha),) * 2)
    require_room_to_correlate(len(likelihood.pulsars), background)
    reduced = NoiseLikelihood(likelihood, background, model.red, signal.up_to if signal else 0.0)
    chains = NoiseChains(reduced, prior, rng, _CHAINS)
    if signal:
        left = signal.taken_from(reduced.data, reduced.response)
        chains.use(left[np.arange(_CHAINS) % len(left)])
    chains.warm_up()
    return chains


def require_room_to_correlate(pulsars: int, background: Background) -> None:
    if is_correlated(background) and not can_correlate(pulsars, 2 * background.n_modes):
        raise InputError(
            f"a noise fit of {pulsars} pulsars and {background.n_modes} modes under "
            "Hellings-Downs exceeds this machine's memory; use fewer, or an uncorrelated background"
        )


def rough_draws(likelihood: Likelihood, chains: NoiseChains) -> NoiseDraws:
    """A few draws of warm chains, with no correlations: enough to find a source or start from."""
    recent = chains.parameters_at(chains.warm_up([_ROUGH_SWEEPS]))
    best = len(recent) - len(chains) + int(chains.ln_likelihoods(0.0).argmax())
    model = NoiseModel(likelihood, chains.prior)
    return NoiseDraws(likelihood.under(*model.at(recent[best])), recent, model)


def draws_wanted(chains: NoiseChains) -> int:
    """The effective draws of a search's noise fit."""
    return _LARGE_ARRAY_DRAWS if chains.rank else EFFECTIVE_DRAWS


def fit_from(
    likelihood: Likelihood,
    chains: NoiseChains,
    effective_draws: float,
    progress: Callable[[float], object] = lambda share: None,
    max_sweeps: int = MAX_SWEEPS,
) -> FittedNoise:
    """Run warm chains to the end. `progress` is called with the share of the work that is done."""
    correlated = is_correlated(likelihood.background)
    compare = can_correlate(len(chains.likelihood.data), chains.likelihood.width)
    sampled = sample_noise(chains, effective_draws, correlated, compare, progress, max_sweeps)
    return FittedNoise(likelihood, sampled, chains.prior, effective_draws)
