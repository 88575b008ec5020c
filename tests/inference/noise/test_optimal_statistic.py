"""The optimal statistic against its definition, independent values and enterprise_extensions."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import dense
import ptafstat as pf
from ptafstat._inference.noise.optimal_statistic import _modes
from ptafstat._statistic.likelihood import Likelihood, NoiseState
from small_fits import BACKGROUND, own_covariance, red_noise, small_array


def test_every_pair_is_that_of_dense_matrices():
    red = [red_noise(-14, 3), None, None, None]
    pulsars, unit = small_array(0, red=red[:1]), pf.PowerLaw(1.0).characteristic_strain
    alone = [
        dense.Dense([p], BACKGROUND, [own_covariance(p, own)])
        for p, own in zip(pulsars, red, strict=True)
    ]
    found = pf.optimal_statistic(pf.FStatistic(pulsars, BACKGROUND))
    for (a, b), pair in zip(combinations(alone, 2), found.pairs.itertuples(), strict=True):
        (first,), (second,) = a.pulsars, b.pulsars
        shape = (
            a.keep.T @ dense.red_covariance(first.toas, second.toas, unit, 4, dense.SPAN) @ b.keep
        )
        left, right = a.inner(np.eye(21), shape), b.inner(np.eye(21), shape.T)
        norm = np.trace(left @ right)
        assert (pair.pulsar_a, pair.pulsar_b) == (first.name, second.name)
        assert np.degrees(pair.angle) == pytest.approx(dense.degrees_between(first, second))
        assert pair.correlation * norm == pytest.approx(b.inner(left.T @ a.x, b.x), rel=1e-7)
        assert pair.error**-2 == pytest.approx(norm, rel=1e-7)


def test_it_needs_a_background_and_a_pair():
    with pytest.raises(pf.InputError, match="needs the background"):
        pf.optimal_statistic(pf.FStatistic(small_array(0)))
    with pytest.raises(pf.InputError, match="at least two"):
        pf.optimal_statistic(pf.FStatistic(small_array(0)[:1], BACKGROUND))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("release", ["ng15", "epta_dr2"])
def test_the_reference_values(outside, release):
    expected = json.loads((outside / "reference" / f"{release}.json").read_text())["optimal"]
    joint = outside / "data/noise/ng15/optstat_ml_gamma4p33.json" if release == "ng15" else None
    pulsars = pf.read_pulsars(outside / "data" / release, noise=joint, red_modes=30)
    found = pf.optimal_statistic(pf.FStatistic(pulsars, pf.Background(pf.PowerLaw(10**-14.62), 14)))
    for name in "amplitude_squared", "error":
        assert getattr(found, name) == pytest.approx(expected[name], rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_three_patterns_together_are_the_references(outside):
    expected = json.loads((outside / "reference/noise.json").read_text())["joint_optimal"]
    joint = outside / "data/noise/ng15/optstat_ml_gamma4p33.json"
    pulsars = pf.read_pulsars(outside / "data/ng15", noise=joint, red_modes=30)
    statistic = pf.FStatistic(pulsars, pf.Background(pf.PowerLaw(10**-14.62), 14))
    found = pf.optimal_statistic(statistic, patterns=list(expected))
    for pattern, values in expected.items():
        for name, value in values.items():
            assert getattr(found[pattern], name) == pytest.approx(value, rel=1e-6, abs=0)


def test_a_clock_error_is_a_monopole_alone():
    pulsars = dense.regular_array(np.random.default_rng(0), 20, 1e-7, toas=dense.PAPER_TOAS[::5])
    clock = 3e-7 * np.sin(6 * np.pi * pulsars[0].toas / dense.SPAN)
    pulsars = [replace(p, residuals=p.residuals + clock) for p in pulsars]
    statistic = pf.FStatistic(pulsars, BACKGROUND)
    found = pf.optimal_statistic(statistic, ["hd", "monopole", "dipole"], phase_shifts=99, seed=0)
    assert found["monopole"].snr > 10 * max(abs(found["hd"].snr), abs(found["dipole"].snr))
    assert found["monopole"].p_value == pytest.approx(0.01)
    assert pf.optimal_statistic(statistic).p_value is None


@pytest.mark.parametrize("patterns", ["hd", [], ["hd", "hd"], ["uncorrelated"], ["quad"], 3])
def test_patterns_are_checked(patterns):
    with pytest.raises(pf.InputError, match="patterns must be a list"):
        pf.optimal_statistic(pf.FStatistic(small_array(0), BACKGROUND), patterns)


def test_one_pair_cannot_part_two_patterns():
    with pytest.raises(pf.InputError, match="cannot measure hd and dipole"):
        pf.optimal_statistic(pf.FStatistic(small_array(0)[:2], BACKGROUND), ["hd", "dipole"])


def test_a_phase_shift_is_that_of_the_sines_and_cosines():
    modes = _modes(Likelihood(small_array(0), BACKGROUND), NoiseState(BACKGROUND), None)
    shifted = modes.shifted(np.random.default_rng(0))
    for index, phases in enumerate(2 * np.pi * np.random.default_rng(0).random((4, 4))):
        turn = np.kron(np.diag(np.cos(phases)), np.eye(2))
        turn += np.kron(np.diag(np.sin(phases)), [[0, -1], [1, 0]])
        np.testing.assert_allclose(shifted.overlaps[index], turn @ modes.overlaps[index])
        np.testing.assert_allclose(shifted.grams[index], turn @ modes.grams[index] @ turn.T)


def test_p_values_are_uniform_without_correlations():
    background = replace(BACKGROUND, correlation="uncorrelated")
    each = (pf.FStatistic(small_array(seed, 6, background), background) for seed in range(100))
    p_values = [pf.optimal_statistic(one, phase_shifts=49, seed=0).p_value for one in each]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


PEER = """
import json, sys
import numpy as np
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals
from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

given, pulsars = json.load(open(sys.argv[1])), []
for fields in given["pulsars"]:
    pulsars.append(p := FeatherPulsar())
    vars(p).update({key: np.array(value) for key, value in fields.items()}, name=fields["name"])
    p.flags, p.freqs = {}, np.full_like(p.toas, 1400.0)
prior = utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=13 / 3)
model = gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=parameter.Constant(1.0))
model += gp_signals.FourierBasisGP(prior, components=4, Tspan=given["span"], name="gw")
pta = signal_base.PTA([model(p) for p in pulsars])
found = OptimalStatistic(pulsars, gamma_common=13 / 3, pta=pta)
values = found.compute_os({"gw_log10_A": np.log10(3e-15)})
print(json.dumps([np.asarray(value).tolist() for value in values]))
"""


@pytest.mark.slow
def test_enterprise_extensions_gives_the_same(peer, tmp_path):
    pulsars = small_array(1)
    names = {"pos": "position", "toaerrs": "errors", "Mmat": "design_matrix"}
    names |= {"toas": "toas", "residuals": "residuals"}
    fields = [
        {"name": p.name} | {key: getattr(p, ours).tolist() for key, ours in names.items()}
        for p in pulsars
    ]
    (given := tmp_path / "array.json").write_text(
        json.dumps({"pulsars": fields, "span": dense.SPAN})
    )
    expected = json.loads(peer("-c", PEER, given).splitlines()[-1])
    found = pf.optimal_statistic(pf.FStatistic(pulsars, replace(BACKGROUND, span=None)))
    pairs = found.pairs
    ours = pairs.angle, pairs.correlation, pairs.error, found.amplitude_squared, found.error
    for value, wanted in zip(ours, expected, strict=True):
        np.testing.assert_allclose(value, wanted, rtol=1e-6)
