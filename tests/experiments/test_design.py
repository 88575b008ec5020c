"""Experiments that are refused or doubted, and the continuous background."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import ptafstat as pf
from dense import YEAR
from designs import OWN_TOAS, REAL, design_of, first_setup, pulsars_of


def continuous_snr_squared(pulsars, source):
    """Integrates the spectrum from 0.001 / T to far above the TOAs' rate, with full matrices."""
    edges = np.r_[np.geomspace(1e-3, 1, 200), np.arange(1, 250, 1 / 6)[1:]] / (10 * YEAR)
    f = np.sqrt(edges[1:] * edges[:-1])
    power = 2.4e-15**2 * (f * YEAR) ** (-4 / 3) / (12 * np.pi**2 * f**3) * np.diff(edges)
    kept = [scipy.linalg.null_space(pulsar.design_matrix.T).T for pulsar in pulsars]
    pairs = list(zip(kept, pulsars, strict=True))
    modes = [g @ np.exp(2j * np.pi * np.outer(p.toas, f)) * np.sqrt(power) for g, p in pairs]
    zeta = pf.hellings_downs(np.array([pulsar.position for pulsar in pulsars]))
    sizes, modes = list(map(len, kept)), np.vstack(modes)
    covariance = (modes @ modes.conj().T).real * zeta.repeat(sizes, 0).repeat(sizes, 1)
    covariance += np.diag(np.repeat([pulsar.errors[0] ** 2 for pulsar in pulsars], sizes))
    signal = np.concatenate([g @ source.residuals(p.position, p.toas) for g, p in pairs])
    return signal @ np.linalg.solve(covariance, signal)


@pytest.mark.parametrize("cycles", [1, 1.4, 5.5, 29.6, 45.3])
def test_snr_is_that_of_a_continuous_spectrum(cycles):
    array = OWN_TOAS | {"white_noise_ns": [2, 20]}
    design = design_of(array=array, background=REAL, source={"frequency_bin": cycles})
    pulsars, source = pulsars_of(design), pf.Source(1, 2, cycles / (10 * YEAR), 1e-14, 0.9)
    alone = [replace(p, residuals=source.residuals(p.position, p.toas)) for p in pulsars]
    two_f = 2 * pf.FStatistic(alone, first_setup(design).actual).at(source.frequency, 1, 2)
    assert two_f == pytest.approx(continuous_snr_squared(pulsars, source), rel=0.02)


@pytest.mark.parametrize(
    ("experiment", "message"),
    [
        ({"array": {"span_yr": [10, 5]}}, r"array.span_yr: give one number, or a range \[low"),
        ({"array": {"white_noise_ns": [1, "x"]}}, "array.white_noise_ns: give a plain number"),
        ({"array": {"red_amplitude": -14}}, "such as 1e-15"),
        ({"array": {"red_gamma": 4}}, "give red_amplitude too"),
        ({"array": {"span_yr": [0.3, 9], "timing_model": "astrometry"}}, "fewer than 12 TOAs"),
        ({"array": {"data": "x", "span_yr": 9}}, "give data or span_yr, not both"),
        ({"array": {"data": "absent"}}, "absent: no such file"),
        ({"source": {"chirp_mass_msun": 1e9}}, "set source.pulsar_terms"),
        ({"source": {"pulsar_terms": True, "chirp_mass_msun": 9}}, "chirp_mass_msun: must be"),
        ({"series": {"informed": {"array": {"span_yr": 5}}, "standard": None}}, "frequency_nhz"),
        ({"series": {"informed": {"array": {"pulsar": 5}}}}, "informed.array: unknown key"),
        ({"series": {"posterior": {"null_background": "actual"}}}, "Bayes factor"),
        ({"sensitivity": {"fmax_nhz": 1}}, "must be above 3.169 nHz"),
        ({"sensitivity": {"fmax_nhz": 900}}, "Nyquist"),
        ({"sensitivity": {"detection": 0.001, "false_alarm": 0.95}}, "swapped"),
        ({"realisations": 0}, "for an entry with sensitivity"),
        ({"series": {"Big": {"array": {"pulsars": 40}}}}, "Big needs a statistic"),
        ({"source": {"evolve": True}}, "needs source.chirp_mass_msun"),
        ({"source": {"distance_mpc": 9, "strain": 1e-15}}, "give distance_mpc or strain"),
        ({"source": {"evolve": True, "chirp_mass_msun": 1e11}}, "merges 6.* years after the mid"),
        ({"array": {"changes": {"pulsars": "a", "scale": {"span_yr": 2}}}}, "give a catalogue"),
        ({"array": {"changes": {"scale": {"red_amplitude": 2}}}}, "no red noise to change"),
        ({"sweep": {"quantity": "strain", "values": 2, "scale": True}}, "scale and pulsars belong"),
        ({"series": {"informed": {"fit_noise": True}}}, "fit_noise needs statistic"),
        ({"title": "Mine"}, "give figure too"),
    ],
)
def test_impossible_forecasts_are_refused(experiment, message):
    with pytest.raises(pf.InputError, match=message):
        design_of(**experiment)


@pytest.mark.parametrize(
    ("experiment", "note"),
    [
        ({"array": {"distance_error": 0.1}}, "distance_error is not used"),
        ({"source": {"evolve": True, "chirp_mass_msun": 1e6}, "series": "evolving"}, "outside the"),
        ({"array": {"white_noise_ns": 0.1}}, "is it in microseconds"),
        ({"background": {"continuous": True}}, "set array.timing_model"),
        ({"array": {"timing_model": "quadratic"}, "source": {"frequency_bin": 29}}, "optimistic"),
        ({"sweep": {"quantity": "span_yr", "values": [5, 9]}}, "frequency follows the span"),
        ({"array": {"timing_model": "astrometry"}, "source": {"frequency_bin": 10}}, "absorb"),
    ],
)
def test_doubtful_forecasts_get_a_note(experiment, note):
    with pytest.warns(UserWarning, match=note):
        design_of(**experiment)
