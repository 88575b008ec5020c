"""What `fit_pulsar` finds in pulsars whose noise is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import noisy
import ptafstat as pf
from dense import DAY
from noisy import kept_kinds, read, timed
from ptafstat._inference.pulsar_noise import maximising

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def pulls(fit, truth):
    keys = {f"{fit.pulsar.name}_{key}": value for key, value in truth.items()}
    return np.array([(fit.noise[key] - value) / fit.errors[key] for key, value in keys.items()])


def _solar_wind(psr):
    """The textbook's, for a circular orbit of the Earth and a pulsar near the ecliptic."""
    tilt, latitude = np.radians([23.44, 8])
    psr.pos = np.array(
        [np.cos(latitude), -np.sin(tilt) * np.sin(latitude), np.cos(tilt) * np.sin(latitude)]
    )
    sun = 2 * np.pi * (psr.toas / DAY - 51623.3) / 365.256  # its longitude, from the equinox
    angle = np.pi - np.arccos(np.cos(latitude) * np.cos(sun))
    return 6 * 4.85e-6 * angle / np.sin(angle) * 4.149e3 / psr.freqs**2


CASES = {
    "white": (lambda psr: 0.3 * psr.residuals, [], {"low_efac": 1.3, "mid_efac": 1.3}),
    "jitter": (lambda psr: noisy.jitter(psr, 4e-7), [], {"low_log10_ecorr": -6.4}),
    "red": (lambda psr: noisy.power_law(psr, -13.3, 3), [], {"red_noise_log10_A": -13.3}),
    "DM": (lambda psr: noisy.power_law(psr, -13.3, 2, 2, 49), ["dm"], {"dm_gp_gamma": 2}),
    "chromatic": (
        lambda psr: noisy.power_law(psr, -13.8, 2, 4, 49),
        ["chromatic"],
        {"chrom_gp_log10_A": -13.8},
    ),
    "dip": (
        lambda psr: noisy.dip(psr, 2e-6),
        ["dip"],
        {"dmexp_1_t0": 55000, "dmexp_1_idx": 2, "dmexp_1_log10_tau": np.log10(80)},
    ),
}


@pytest.mark.parametrize(("extra", "kinds", "truth"), CASES.values(), ids=CASES)
def test_each_term_is_found_and_no_other(extra, kinds, truth):
    psr = timed(1)
    fit = pf.fit_pulsar(read(psr, extra(psr)))
    assert (fit.outliers.size, fit.converged) == (0, True)
    # DM noise needs so little evidence that chance gives it to one pulsar in 50.
    is_chance = fit.terms.set_index("term").evidence["DM noise"] < 6
    assert [kind for kind in kept_kinds(fit) if not (kind == "dm" and is_chance)] == kinds
    assert np.abs(pulls(fit, truth)).max() < 3.5
    assert fit.reduced_chi_squared == pytest.approx(1, abs=0.02)


def test_the_solar_wind_is_found():
    psr = timed(1)
    fit = pf.fit_pulsar(read(psr, _solar_wind(psr)))
    assert "solar_wind" in kept_kinds(fit)
    assert fit.noise["J0001+00_n_earth"] == pytest.approx(6, rel=0.1)


def test_jitter_across_the_backends_of_an_observation_is_found():
    psr = timed(2, together=True)
    fit = pf.fit_pulsar(read(psr, noisy.jitter(psr, 4e-7, by_backend=False)))
    assert abs(pulls(fit, {"basis_ecorr_all_log10_ecorr": -6.4})) < 3


def test_dm_noise_is_left_out_where_it_cannot_be_told_apart():
    def reason(psr):
        terms = pf.fit_pulsar(read(psr, noisy.power_law(psr, -13, 3, 2))).terms.set_index("term")
        assert not terms.kept["DM noise"]
        return terms.reason["DM noise"]

    assert "one radio band" in reason(timed(3, epochs=50, bands=["mid"], channels=1))
    psr = timed(3, epochs=50)
    psr.Mmat = np.hstack([psr.Mmat, np.eye(50)[psr.epoch] / psr.freqs[:, None] ** 2])
    assert "DMX" in reason(psr)


def test_outlying_toas_and_epochs_are_left_out():
    psr = timed(4)
    lone, epoch = psr.rng.choice(400, 8, replace=False), np.arange(600, 604)
    psr.residuals[lone] += 10 * psr.toaerrs[lone] * psr.rng.choice([-1, 1], 8)
    psr.residuals[lone[0]] += 1e-3  # a wrong pulse
    psr.toaerrs[epoch], psr.residuals[epoch] = 3e-7, 4 * 3e-7  # none is 5 sigmas off alone
    pulsar = read(psr, noisy.power_law(psr, -13.5, 4))
    fit = pf.fit_pulsar(pulsar)
    assert sorted(fit.outliers) == sorted([*lone, *epoch])
    np.testing.assert_array_equal(fit.pulsar.toas, np.delete(pulsar.toas, fit.outliers))
    assert np.abs(pulls(fit, {"low_efac": 1, "mid_efac": 1})).max() < 3
    assert not pf.fit_pulsar(
        pulsar, {"terms": [{"kind": "efac"}], "outliers": "keep"}
    ).outliers.size


@pytest.mark.parametrize("nhz", [5, 30, 95])
def test_a_loud_source_loses_no_toa_and_stays_out_of_the_noise(nhz):
    psr = timed(5)
    fit = pf.fit_pulsar(read(psr, 2e-5 * np.sin(2e-9 * np.pi * nhz * psr.toas)))
    assert (fit.outliers.size, kept_kinds(fit)) == (0, [])
    assert f"a sinusoid at {nhz}.0 nHz" in fit.notes[0]
    np.testing.assert_array_equal(fit.pulsar.residuals, psr.residuals)
    assert np.abs(pulls(fit, {"low_efac": 1, "mid_efac": 1})).max() < 3


def test_no_present_noise_value_is_used_but_changed_data_are():
    psr = timed(6, epochs=40)
    plain = pf.fit_pulsar(read(psr))
    keys = {
        "efac": 3,
        "log10_ecorr": -5,
        "dmexp_log10_Amp": -5,
        "dmexp_log10_tau": 2,
        "dmexp_t0": 54e3,
    }
    (pulsar,) = pf.read_pulsars(psr, noise={psr.name: keys})
    for again in pulsar, plain.pulsar, pulsar.select(np.arange(320)[::-1]):
        assert pf.fit_pulsar(again).noise == pytest.approx(plain.noise, abs=1e-3)
    halved = pf.fit_pulsar(replace(pulsar, errors=psr.toaerrs / 2))
    np.testing.assert_allclose(halved.pulsar.errors, plain.pulsar.errors, rtol=0.01)


def test_a_pulsar_made_by_hand_gets_one_efac():
    psr = timed(7, channels=1)
    fit = pf.fit_pulsar(pf.Pulsar("A", psr.pos, psr.toas, 1e-6 * psr.rng.normal(size=200), 5e-7))
    assert fit.noise["A_efac"] == pytest.approx(2, abs=3 * fit.errors["A_efac"])
    assert list(fit.terms.term[fit.terms.kept]) == ["EFAC", "red noise"]


def _nearly_equal_errors(seed, efac, equad):
    psr = timed(seed, epochs=60, channels=1, bands=["mid"])
    psr.toaerrs = 3e-6 * psr.rng.uniform(0.9, 1.1, 60)
    psr.residuals = efac * np.hypot(psr.toaerrs, equad) * psr.rng.normal(size=60)
    return read(psr)


@pytest.mark.parametrize("equad", ["t2equad", "tnequad"])
def test_an_efac_that_only_trades_with_equad_is_held_at_1(equad):
    model = {"terms": _by_backend("efac", equad)}
    for seed in range(10):
        fit = pf.fit_pulsar(_nearly_equal_errors(seed, 1, 3e-6), model)
        efac, log10_equad = (f"{fit.pulsar.name}_mid_{key}" for key in ("efac", f"log10_{equad}"))
        # An EQUAD that the fit drops leaves the EFAC of 1.4 that does the same.
        assert abs(fit.noise[efac] - 1) <= 0.3 or fit.noise[log10_equad] < -7
        assert np.median(fit.pulsar.errors) == pytest.approx(3e-6 * 2**0.5, rel=0.3)
        if fit.noise[efac] == 1:
            assert "held at 1" in fit.terms.reason[0]
            assert abs(fit.noise[log10_equad] - np.log10(3e-6)) < 3 * fit.errors[log10_equad]


def test_errors_that_are_too_large_keep_their_efac():
    for seed in range(5):
        fit = pf.fit_pulsar(_nearly_equal_errors(seed, 0.5, 0))
        assert np.median(fit.pulsar.errors) == pytest.approx(1.5e-6, rel=0.3)
        assert fit.noise[f"{fit.pulsar.name}_mid_efac"] == pytest.approx(0.5, rel=0.3)


def test_doubts_name_the_pulsar(monkeypatch):
    psr = timed(8, epochs=30)
    psr.backend_flags = np.where(np.arange(240) < 3, "rare", psr.backend_flags)
    psr.residuals[:3] = 0
    with pytest.warns(UserWarning, match=r"J0008\+00: backend rare has only 3 TOA"):
        assert pf.fit_pulsar(read(psr)).noise["J0008+00_rare_efac"] >= 1
    with pytest.warns(UserWarning, match=r"J0008\+00: .*bound of its prior in efac = 10"):
        pf.fit_pulsar(read(psr, 30 * psr.residuals), {"terms": [{"kind": "efac"}]})
    with pytest.raises(pf.InputError, match=r"J0008\+00: 12 TOAs .* too few"):
        pf.fit_pulsar(read(psr).select(slice(0, 240, 21)))
    monkeypatch.setattr(maximising, "_MOST_STEPS", 0)
    with pytest.warns(UserWarning, match=r"J0008\+00: .*did not converge"):
        assert not pf.fit_pulsar(read(psr)).converged


@pytest.mark.slow
def test_errors_cover_the_truth_and_clean_toas_stay():
    truth = {"low_efac": 1.3, "mid_efac": 1.3, "low_log10_ecorr": -6.5, "mid_log10_ecorr": -6.5}
    truth |= {"red_noise_log10_A": -13.3, "red_noise_gamma": 3}
    truth |= {"dm_gp_log10_A": -13.3, "dm_gp_gamma": 2}
    found, lost = [], 0
    for seed in range(60):
        psr = timed(seed, epochs=202)
        red, dm = noisy.power_law(psr, -13.3, 3), noisy.power_law(psr, -13.3, 2, 2, 100)
        fit = pf.fit_pulsar(read(psr, 0.3 * psr.residuals, noisy.jitter(psr, 10**-6.5), red, dm))
        found.append(pulls(fit, truth))
        lost += fit.outliers.size
    assert lost < 1e-4 * 60 * 202 * 8
    for sigmas, rate in (1, 0.683), (2, 0.954):
        low, high = binom.interval(0.999, np.size(found), rate)
        assert low <= np.sum(np.abs(found) < sigmas) <= high


@pytest.mark.slow
def test_terms_that_are_not_there_are_seldom_kept():
    raw = [timed(seed) for seed in range(100)]
    kept = [kept_kinds(pf.fit_pulsar(read(psr, noisy.power_law(psr, -13.3, 3)))) for psr in raw]
    assert sum(map(bool, kept)) <= binom.ppf(0.999, 100, 0.025)


def _by_backend(*kinds):
    return [{"kind": kind, "by": "backend"} for kind in kinds]


@pytest.mark.parametrize(
    ("release", "name", "terms"),
    [
        ("ng15", "J1911+1347", _by_backend("efac", "t2equad", "ecorr")),
        ("epta_dr2", "J1744-1134", [*_by_backend("efac", "t2equad"), {"kind": "dm", "modes": 100}]),
    ],
)
def test_real_pulsars_give_the_reference_values(outside, release, name, terms):
    (pulsar,) = pf.read_pulsars(outside / f"data/{release}/*{name}*", raw_errors=True)
    fit = pf.fit_pulsar(pulsar, {"terms": [*terms, {"kind": "red"}], "outliers": "keep"})
    reference = json.loads((outside / "reference/noise.json").read_text())[release]
    measured = {key: pair for key, pair in reference.items() if name in key and pair[1] < 0.3}
    assert len(measured) >= 5
    for key, (value, error) in measured.items():
        assert fit.noise[key] == pytest.approx(value, abs=0.3 * error), key
        assert fit.errors[key] == pytest.approx(error, rel=0.25), key


def test_mock_toas_with_no_white_noise_have_no_outliers():
    psr = noisy.timed(0, epochs=60, channels=1)
    psr.residuals = 1e-10 * np.random.default_rng(0).standard_cauchy(psr.toas.size).clip(-50, 50)
    with pytest.warns(UserWarning, match="bound of its prior in low_efac = 0.1"):
        assert not pf.fit_pulsar(noisy.read(psr)).outliers.size
