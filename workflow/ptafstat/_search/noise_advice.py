"""Say what a failed noise model lacks, by fitting the worst pulsars' noise afresh."""

from collections.abc import Iterator, Sequence

import numpy as np

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._inference.pulsar_noise.fit import FITTED, PulsarFit, fit_quietly
from ptafstat._notes import some_of
from ptafstat._physics.arrays import Array
from ptafstat._physics.noise import RedNoise
from ptafstat._physics.pulsar import Pulsar

_EXAMINED = 4  # pulsars, since each takes a second or more
_TOO_SMALL = 1.2  # the factor on a backend's errors that is worth a word
_OTHER_UNIT = 30  # and that which no backend's own fault explains
_CLEAR = 10  # the gain in ln L of a process that is surely there
_ECORR_MATTERS = 0.1  # its variance over that of an epoch's mean; 2F rises by that share
FROZEN_DMX = "DMX are frozen"  # in the note that reading a par file leaves


def advice(failed: Sequence[Pulsar], settings: SearchSettings, notes: Sequence[str]) -> list[str]:
    """Each a finding or a cure, in words. `failed` has the worst first, and `notes` the data's."""
    found: dict[str, list[str]] = {}
    as_given = [pulsar for pulsar in failed if FITTED not in pulsar.own_noise.description]
    for pulsar in as_given[:_EXAMINED]:
        try:
            for finding in _lacks(pulsar, fit_quietly(pulsar, None), bool(settings.fit_noise)):
                found.setdefault(finding, []).append(pulsar.name)
        except InputError:
            continue
    words = [f"{finding} in {some_of(names)}" for finding, names in found.items()]
    if any(FROZEN_DMX in note for note in notes):
        words.insert(0, "frozen DMX leave their errors in the residuals, so give --free DMX")
    if not as_given:
        cure = (
            "look at their residuals with `ptafstat noise`, and state more terms with --noise-model"
        )
    else:
        cure = "have their noise fitted with --fit-pulsars"
    return [*words, f"{cure}, or --exclude them"]


def _lacks(pulsar: Pulsar, fit: PulsarFit, fits_red_noise: bool) -> Iterator[str]:
    if fit.outliers.size:
        yield "there are outlying TOAs"
    kept = np.delete(np.arange(pulsar.toas.size), fit.outliers)
    backends, ratios = fit.pulsar.measured.backends, fit.pulsar.errors / pulsar.errors[kept]
    factors = {
        name: np.median(ratios[backends.codes == backends.labels.index(name)])
        for name in backends.present()
    }
    low = [name for name, factor in factors.items() if factor > _TOO_SMALL]
    if low and min(factors.values()) > _OTHER_UNIT:
        yield "errors and residuals seem to have different units"
    elif low and len(low) == len(factors):
        yield "all error bars are too small"
    elif low:
        worst = max(low, key=factors.__getitem__)
        yield f"the errors of backend {worst} are {factors[worst]:.1f} times too small"
    if np.median(_ecorr_shares(fit.pulsar)) > 2 * np.median(_ecorr_shares(pulsar)) + _ECORR_MATTERS:
        yield "TOAs of one epoch share more noise than ECORR allows"
    clear = set(fit.terms["kind"][fit.terms["kept"] & (fit.terms["evidence"] > _CLEAR)])
    processes = [process for process in pulsar.own_noise.red if isinstance(process, RedNoise)]
    if clear & {"dm", "chromatic"} and not any(process.is_chromatic for process in processes):
        yield "the model has no DM noise, which the radio bands show,"
    if "dip" in clear and "dips" not in pulsar.own_noise.kinds:
        yield "there is an exponential dip"
    if "red" in clear and not fits_red_noise and not pulsar.own_noise.red_noise:
        yield "the model has no red noise, which --fit-noise would find,"


def _ecorr_shares(pulsar: Pulsar) -> Array:
    """For each epoch, ECORR's variance over that which the white noise leaves to its mean."""
    if (ecorr := pulsar.own_noise.ecorr) is None:
        return np.zeros(1)
    return np.asarray(ecorr.deviation**2 * np.bincount(ecorr.epoch, pulsar.errors[ecorr.toa] ** -2))
