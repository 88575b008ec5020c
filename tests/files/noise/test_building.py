"""Feather files and noise dictionaries, against covariances written out in full."""

import json
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest

import dense
import ptafstat as pf
from dense import DAY, YEAR, Dense
from made_up import CHROMATIC, DIP, WHITE, covariance_of, observed, saved
from ptafstat._files.noise.building import with_red_modes
from ptafstat._physics.simulation.simulator import simulate

BACKGROUND = pf.Background(pf.PowerLaw(3e-15), 5)


def white_covariance(psr):
    first = psr.backend_flags == "a"
    matrix = np.diag(
        np.where(first, 1.3**2 * (psr.toaerrs**2 + 10**-13.6), 0.8**2 * psr.toaerrs**2 + 10**-13.2)
    )
    waiting = sorted(np.flatnonzero(first), key=lambda i: psr.toas[i])
    while waiting:
        epoch = [i for i in waiting if psr.toas[i] - psr.toas[waiting[0]] < 1]
        matrix[np.ix_(epoch, epoch)] += 1e-13 * (len(epoch) > 1)
        waiting = waiting[len(epoch) :]
    return matrix


def process_covariance(psr, span, log10_amplitude, gamma, modes, index=0, factor=1):
    span = np.ptp(psr.toas) if index else span
    f = np.arange(1, modes + 1) / span
    phi = 10 ** (2 * log10_amplitude) / (12 * np.pi**2) * YEAR ** (3 - gamma) * f**-gamma / span
    scale = factor * (1400 / psr.freqs) ** index
    return np.outer(scale, scale) * (
        np.cos(2 * np.pi * np.subtract.outer(psr.toas, psr.toas)[..., None] * f) @ phi
    )


TEMPONEST = np.sqrt(12) * np.pi / (1400**2 * 2.41e-4)
EPTA = {
    "": 7,
    "red_components": 7,
    "rn_log10_A": -13.5,
    "rn_gamma": 3,
    "dm_gp_components": 9,
    "chrom_components": 4,
}
MODELS = {
    "white": ({}, {}, []),
    "red": ({"red_noise_log10_A": -13.5, "red_noise_gamma": 3}, {}, [(-13.5, 3, 30)]),
    "bare red": ({"log10_A": -13.5, "gamma": 3, "red_components": 6}, {}, [(-13.5, 3, 6)]),
    "chromatic": (CHROMATIC, {}, [(-13.2, 2, 30, 2), (-13.8, 1.5, 30, 4)]),
    "tempo's sign": ({"rn_log10_A": -13.5, "rn_spec_ind": -3}, {}, [(-13.5, 3, 30)]),
    "any index": (
        {"chrom_gp_log10_A": -13.8, "chrom_gp_gamma": 1.5, "chrom_gp_idx": 3.2},
        {},
        [(-13.8, 1.5, 30, 3.2)],
    ),
    "EPTA": (
        CHROMATIC | EPTA,
        {},
        [(-13.5, 3, 7), (-13.2, 2, 9, 2, TEMPONEST), (-13.8, 1.5, 4, 4)],
    ),
    "EPTA, told otherwise": (
        CHROMATIC | EPTA,
        {"dm_convention": "enterprise"},
        [(-13.5, 3, 7), (-13.2, 2, 9, 2), (-13.8, 1.5, 4, 4)],
    ),
    "left out": (CHROMATIC | EPTA, {"intrinsic_noise": False}, []),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("keys", "options", "processes"), MODELS.values(), ids=MODELS)
def test_every_term_agrees_with_its_dense_covariance(tmp_path, keys, options, processes):
    raw = [observed(index, WHITE | DIP | keys) for index in range(4)]
    pulsars = pf.read_pulsars(
        [saved(tmp_path, raw[0]), saved(tmp_path, raw[1]), *raw[2:]], red_modes=30, **options
    )
    span = np.ptp([p.toas for p in raw])
    own = [
        white_covariance(p) + sum(process_covariance(p, span, *term) for term in processes)
        for p in raw
    ]
    ages = [p.toas / DAY - 54500 for p in raw]
    dips = [
        -(10**-5.5) * (age > 0) * np.exp(-np.abs(age) / 10**2.3) * (1400 / p.freqs) ** 2
        for p, age in zip(raw, ages, strict=True)
    ]
    residuals = [
        p.residuals - dip * options.get("intrinsic_noise", True)
        for p, dip in zip(raw, dips, strict=True)
    ]
    reference, statistic = (
        Dense(pulsars, BACKGROUND, own, residuals),
        pf.FStatistic(pulsars, BACKGROUND),
    )
    assert statistic.at(9e-9, 1, 2) == pytest.approx(reference.f(9e-9, (1, 2)), rel=1e-8)
    assert statistic.log_likelihood(9e-9, 1, 2) == pytest.approx(
        reference.log_likelihood(9e-9, (1, 2)), abs=1e-6
    )

    # A draw is linear in its normal numbers, so switching on each in turn gives its covariance.
    simulate(pulsars, BACKGROUND, counter := OneNormal(-1))
    root = np.array(
        [np.concatenate(simulate(pulsars, BACKGROUND, OneNormal(i))) for i in range(counter.used)]
    )
    whitened = np.linalg.solve(
        np.linalg.cholesky(dense.covariance(pulsars, BACKGROUND, own)), root.T
    )
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(200), atol=1e-6)


class OneNormal:
    """A generator whose numbers are all 0, bar one that is 1."""

    def __init__(self, index):
        self.index, self.used = index, 0

    def standard_normal(self, shape):
        start, self.used = self.used, self.used + np.prod(shape)
        return 1.0 * (np.arange(start, self.used) == self.index).reshape(shape)


@pytest.mark.parametrize(("equad", "variance"), [("t2", 4 * (1 + 1)), ("tn", 4 + 1)])
def test_legacy_equad_is_what_the_user_says(equad, variance):
    psr = observed(0, {"only_efac": 2, "only_log10_equad": -6, "only_log10_ecorr": -6})
    psr.backend_flags, psr.toaerrs, psr.toas = (
        np.full(50, "only"),
        np.full(50, 1e-6),
        np.arange(50) * DAY,
    )
    with pytest.raises(pf.InputError, match=r"J0000\+00: log10_equad is ambiguous"):
        pf.read_pulsars(psr)
    (pulsar,) = pf.read_pulsars(psr, equad=equad)
    np.testing.assert_allclose(pulsar.errors**2, variance * 1e-12)
    assert pulsar.own_noise.ecorr is None  # every epoch has one TOA


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (None, "has no noise dictionary"),
        ({"a_efac": 1}, "backend b_1 has no EFAC"),
        (WHITE | {"sw_gp_log10_A": -7}, "not understood: sw_gp_log10_A"),
        (WHITE | {"c_log10_ecorr": -7}, "c_log10_ecorr fits none"),
        (WHITE | {"a_log10_tnequad": -7}, "keep one"),
        (WHITE | {"red_noise_gamma": 3}, "red noise has no log10_A"),
        (WHITE | {"rn_gamma": 3, "gamma": 4}, "disagrees"),
        (WHITE | {"a_efac": None}, "a_efac is None"),
        (WHITE | {"a_log10_ecorr": 1e-7}, "negative log10"),
        (WHITE | dict(list(DIP.items())[:2]), "has no t0"),
    ],
)
def test_bad_dictionaries_name_the_file_pulsar_and_cause(tmp_path, noise, message):
    with pytest.raises(pf.InputError, match=rf"feather: J0000\+00.*{message}"):
        pf.read_pulsars(saved(tmp_path, observed(0, noise)))


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"c_efac": 1}, "no TOA is from backend c"),
        (
            {"dm_gp_log10_A": -13, "dm_gp_gamma": 1, "dm_gp_components": None},
            "null, so its DM noise is absent",
        ),
        ({"red_components": 10}, "modes but no amplitude"),
    ],
)
def test_keys_without_effect_are_reported(extra, message):
    with pytest.warns(UserWarning, match=message):
        (pulsar,) = pf.read_pulsars(observed(0, WHITE | extra))
    assert pulsar.own_noise.red == ()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_a_separate_dictionary_replaces_the_files_own(tmp_path, encoding, case):
    psr, path = observed(0, {"efac": 5}), tmp_path / "noise.json"
    keys = observed(0, WHITE).noisedict | {"nmodel": 0.3}
    path.write_text(case(json.dumps(keys, indent=1)).replace("\n", "\r\n"), encoding=encoding)
    with pytest.warns(UserWarning, match="(?i)not used: nmodel"):
        (pulsar,) = pf.read_pulsars(psr, noise=path)
    np.testing.assert_array_equal(pulsar.errors, pf.read_pulsars(observed(0, WHITE))[0].errors)


def test_raw_errors_need_no_dictionary():
    psr = observed(0, None)
    np.testing.assert_array_equal(pf.read_pulsars(psr, raw_errors=True)[0].errors, psr.toaerrs)


@pytest.mark.parametrize("value", [0, np.nan])
def test_bad_errors_are_refused_even_where_equad_would_hide_them(tmp_path, value):
    psr = observed(0, WHITE)
    psr.toaerrs[6] = value
    with pytest.raises(pf.InputError, match=r"J0000\+00: .*(TOA|row) 7"):
        pf.read_pulsars(saved(tmp_path, psr))


def test_bad_files_are_named(tmp_path):
    path = saved(tmp_path, observed(0, WHITE))
    with pytest.raises(pf.InputError, match=r"J0000\+00 is given twice"):
        pf.read_pulsars([path, tmp_path])
    for content, message in [
        (path.read_bytes()[:-100], "truncated"),
        (b"", "not a feather file"),
        (b"<html>Not found</html>", "not a feather file"),
        (pickle.dumps([1]), "a pickle can run code"),
    ]:
        path.write_bytes(content)
        with pytest.raises(pf.InputError, match=f"feather: .*{message}"):
            pf.read_pulsars(path)
    pyarrow.feather.write_feather(pa.table({"toas": [1.0]}), path)
    with pytest.raises(pf.InputError, match="no pulsar name"):
        pf.read_pulsars(path)


@pytest.mark.filterwarnings("ignore:.*(is null|to have)")
def test_red_modes_continue_only_red_noise_whose_count_no_file_states():
    red = WHITE | CHROMATIC | {"rn_log10_A": -13.5, "rn_gamma": 1}
    counts = {}, {"red_components": 7}, {"red_components": None}
    raw = [observed(i, red | count) for i, count in enumerate(counts)]
    stated = pf.read_pulsars([observed(0, red | {"red_components": 60}), *raw[1:]])
    default, asked = pf.read_pulsars(raw), pf.read_pulsars(raw, red_modes=60)
    for found in (
        asked,
        with_red_modes(default, 60, asked=False),
        with_red_modes(asked, 90, asked=False),
        with_red_modes(pf.read_pulsars(raw, red_modes=9), 60, asked=True),
    ):
        for one, expected in zip(found, stated, strict=True):
            np.testing.assert_array_equal(covariance_of(one), covariance_of(expected))
            assert one.own_noise.description == expected.own_noise.description
    assert [bool(p.own_noise.no_red_fit) for p in asked] == [False, False, True]
    with pytest.raises(pf.InputError, match="red_modes"):
        pf.read_pulsars(raw, red_modes=0)


def test_red_noise_goes_on_past_100_nhz_unless_its_modes_are_stated():
    red = {"efac": 1, "log10_A": -13, "gamma": 1}
    pulsars = pf.read_pulsars([observed(0, red), observed(1, red | {"red_components": 7})])
    free, stated = (pulsar.own_noise.red_noise.n_modes for pulsar in pulsars)
    assert free / np.ptp([pulsar.toas for pulsar in pulsars]) > 1e-7
    assert stated == 7
