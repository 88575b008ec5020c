"""Find TOAs and epochs that the others contradict.

With a = P r, a_i / sqrt(P_ii) is how many sigmas TOA i lies from what all the other TOAs predict.
Whatever is smooth in time, a loud source too, is in that prediction. The same sums over an epoch
find one whose TOAs are off together.
"""

import numpy as np
from scipy.special import betainccinv, ndtr

from ptafstat._inference.pulsar_noise.covariance import Covariance, indicators
from ptafstat._inference.pulsar_noise.maximising import climb
from ptafstat._inference.pulsar_noise.restricted import Data, Trial
from ptafstat._physics.arrays import Array
from ptafstat._physics.measurements import Mask
from ptafstat._physics.noise import epochs_among
from ptafstat._physics.noise_terms import Efac

OUTLYING_SIGMAS = 5.0  # one clean TOA in 1.7 million lies further out
_FEWEST = 20  # TOAs or epochs of a backend, below which its threshold falls no further
_MOST_ROUNDS = 30
_MOST_SHARE = 0.2  # of the TOAs. Beyond that, it is the model that is wrong
# Outliers that are a twentieth of a backend's TOAs hide behind the errors that they raise. Then
# the scatter of the others, by their median, is below this, and far below what chance gives.
_MASKED, _MEDIAN_SIGMAS, _MEDIAN_ERROR = 0.6, 0.6745, 1.17
_ABSORBED = 1e-6  # the share of its weight that the model leaves to a TOA that nothing predicts


def sigmas(covariance: Covariance) -> Array:
    """Each row's residual, as predicted from all the others, over its error."""
    return _ratio(covariance.weighted, covariance.diagonal, covariance.weights**2)


def _ratio(sums: Array, powers: Array, weights: Array) -> Array:
    is_tested = powers > _ABSORBED * weights
    return np.divide(sums, np.sqrt(np.abs(powers)), np.zeros_like(sums), where=is_tested)


class OutlierSearch:
    def __init__(self, data: Data, is_wanted: bool) -> None:
        pulsar, size = data.pulsar, data.errors.size
        self._size, codes = pulsar.toas.size, pulsar.measured.backends.codes
        self._backends = [np.flatnonzero(codes == code) for code in np.unique(codes)]
        of_backends = [epochs_among(data.epoch_times, rows) for rows in self._backends]
        across = epochs_among(data.epoch_times, np.arange(self._size))
        kinds = [*of_backends, [epoch for epoch in across if np.ptp(codes[epoch])]]
        epochs = [epoch for kind in kinds for epoch in kind]
        self._epochs = indicators(epochs, size)
        # The suspects are each TOA, and then each epoch.
        self._sessions = data.sessions[[*range(self._size), *(epoch[0] for epoch in epochs)]]
        counts = [np.bincount(codes)[codes], *(np.full(len(kind), len(kind)) for kind in kinds)]
        self._limits = _limit(np.concatenate(counts)) if is_wanted else np.inf

    def cleaned(self, trial: Trial) -> Trial:
        """Leave outliers out and fit again, until there are no more."""
        for _ in range(_MOST_ROUNDS):
            if (kept := self._less_worst(trial, self._limits)) is None:
                break
            trial = climb(self._swept(trial.changed(kept=kept), self._limits))
        return trial

    def reviewed(self, trial: Trial) -> Trial:
        """Take back those that are no outliers under the final terms, and look for new ones."""
        if not trial.kept.all():
            afresh = self._swept(trial.changed(kept=np.ones_like(trial.kept)), OUTLYING_SIGMAS)
            if (afresh.kept & ~trial.kept).any():
                trial = climb(afresh.changed(kept=afresh.kept | trial.kept))
        return self.cleaned(trial)

    def _swept(self, trial: Trial, limits: Array | float) -> Trial:
        """The trial without the outliers under these values."""
        for _ in range(_MOST_ROUNDS):
            if (kept := self._less_worst(trial, limits)) is None:
                break
            trial = trial.changed(kept=kept)
        return trial

    def _less_worst(self, trial: Trial, limits: Array | float) -> Mask | None:
        """An outlier drags its neighbours' predictions along, so only a session's worst goes."""
        covariance, epochs = trial.covariance, self._epochs
        of_epochs = _ratio(
            epochs @ covariance.weighted, covariance.powers(epochs), epochs @ covariance.weights**2
        )
        found = np.abs(np.concatenate([sigmas(covariance)[: self._size], of_epochs]))
        for rows in self._backends:
            if (tested := found[rows][found[rows] > 0]).size:
                scatter = np.median(tested) / _MEDIAN_SIGMAS
                if scatter < min(_MASKED, 1 - 4 * _MEDIAN_ERROR / tested.size**0.5):
                    # No EFAC is lower, so mock TOAs with no white noise have no outliers.
                    errors = trial.data.errors[rows] / np.sqrt(trial.variances[rows])
                    found[rows] /= max(scatter, Efac.PRIORS["efac"][0] * np.median(errors))
        suspects = np.flatnonzero(found > np.maximum(limits, found.max() / 2))
        if not suspects.size:
            return None
        suspects = suspects[np.argsort(-found[suspects], kind="stable")]
        worst = suspects[np.unique(self._sessions[suspects], return_index=True)[1]]
        kept = trial.kept.copy()
        kept[worst[worst < self._size]] = False
        kept[epochs[worst[worst >= self._size] - self._size].indices] = False
        return kept if np.sum(~kept) <= _MOST_SHARE * self._size else None


def _limit(counts: Array) -> Array:
    """The sigmas that are as improbable as `OUTLYING_SIGMAS`, where `counts` values set the error.

    An outlier raises the very error that it is measured by, so among n values it cannot exceed
    sqrt(n). Its square over n has a beta distribution (Thompson 1935).
    """
    sizes, which = np.unique(np.maximum(counts, _FEWEST), return_inverse=True)
    share = betainccinv(0.5, (sizes - 1) / 2, 2 * ndtr(-OUTLYING_SIGMAS))
    return np.asarray(np.sqrt(sizes * share)[which])
