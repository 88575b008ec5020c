"""Noise models stated in YAML, against covariances written out in full."""

import json

import numpy as np
import pytest

import noisy
import ptafstat as pf
from dense import DAY, YEAR
from made_up import covariance_of
from ptafstat._files.noise.model_file import read_model
from ptafstat._physics.noise_terms import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = """\
terms:
  - {kind: efac, by: backend}
  - {kind: ecorr, name: inner, band_mhz: [750, 1500], without: {flags: {half: late}}}
  - {kind: ecorr, name: whole, backend: "*"}
  - {kind: red, every_days: 1000}
  - {kind: red, name: band_noise, band_mhz: [0, 960], modes: 3}
  - {kind: red, name: group, by: half, every_days: 700, spacing: linear}
  - {kind: dm, modes: 5, spacing: log}
  - {kind: dm_event}
  - {kind: dm_event, name: other, pulsars: [J0*], priors: {epoch: [0, 1e5]}}
"""
VALUES = {"low_efac": 1.2, "mid_efac": 0.9, "inner_log10_ecorr": -6.5, "whole_log10_ecorr": -6.8}
VALUES |= {"dmgauss_log10_Amp": -6, "dmgauss_epoch": 55000, "dmgauss_log10_sigma": 2}
PROCESSES = "red_noise", "band_noise", "group_early", "group_late", "dm_gp"
VALUES |= {
    f"{name}_{key}": v for name in PROCESSES for key, v in [("log10_A", -13.5), ("gamma", 2)]
}


def observed():
    psr = noisy.timed(0, epochs=20, channels=3, together=True)
    psr.flags = {"half": np.where(psr.epoch < 10, "early", "late")}
    return psr


def read(tmp_path, text=MODEL, encoding="utf-8"):
    (tmp_path / "model.yaml").write_text(text, encoding=encoding)
    return pf.read_pulsars(
        observed(), noise={"J0000+00": VALUES}, noise_model=tmp_path / "model.yaml"
    )[0]


def test_every_selection_and_spacing_has_its_dense_covariance(tmp_path):
    psr, pulsar = observed(), read(tmp_path)
    toas, early, same = psr.toas, psr.epoch < 10, psr.epoch == psr.epoch[:, None]

    def process(scale, f):
        phi = 1e-27 / (12 * np.pi**2) * YEAR * f**-2 * np.diff(f, prepend=0)
        return np.outer(scale, scale) * (
            np.cos(2 * np.pi * np.subtract.outer(toas, toas)[..., None] * f) @ phi
        )

    inner, low = (psr.freqs > 750) & (psr.freqs <= 1500) & early, psr.freqs <= 960
    expected = np.diag((np.where(low, 1.2, 0.9) * psr.toaerrs) ** 2)
    expected += same * (1e-13 * np.outer(inner, inner) + 10**-13.6)
    expected += process(np.ones(120), np.arange(1, 5) / np.ptp(toas))
    expected += process(low, np.arange(1, 4) / np.ptp(toas[low]))
    for half in early, ~early:
        span = np.ptp(toas[half])
        expected += process(half, np.linspace(1 / span, 1 / (700 * DAY), int(span / (700 * DAY))))
    expected += process((1400 / psr.freqs) ** 2, np.geomspace(1, 5, 5) / np.ptp(toas))
    np.testing.assert_allclose(covariance_of(pulsar), expected, rtol=1e-7, atol=1e-22)
    event = 1e-6 * np.exp(-((toas / DAY - 55000) ** 2) / 2e4) * (1400 / psr.freqs) ** 2
    np.testing.assert_allclose(pulsar.residuals, psr.residuals - event, rtol=0, atol=1e-15)
    assert pulsar.own_noise.red_noise.n_modes == 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it_reads_the_same(tmp_path, encoding):
    text = "# My model\n\n" + MODEL.replace("kind: efac", "Kind: EFAC").replace("\n", "\r\n\r\n")
    np.testing.assert_array_equal(
        covariance_of(read(tmp_path, text, encoding)), covariance_of(read(tmp_path))
    )


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("{kind: jitter}", "kind jitter is none of efac"),
        ("{kind: dm, mode: 3}", "mode is none of its keys"),
        ("{kind: dm, modes: 0}", "modes: .*greater"),
        ("{kind: efac, modes: 3}", "efac has no modes"),
        ("{kind: red, band_mhz: [0, 900]}", "needs a name of its own"),
        ("{kind: dm, name: x, band_mhz: [900, 0]}", r"\[lowest, highest\]"),
        ("{kind: dip, priors: {tau: 3}}", "and no tau"),
        ("{kind: ecorr, by: group}", "has no flag group, only half, backend"),
        ("{kind: red}", "an earlier term has the key red_noise_log10_A"),
        ("{kind: chromatic, pulsars: [J0*, B1937+21]}", r"no pulsar is B1937\+21, among J0000\+00"),
        (
            "{kind: tnequad, by: backend, backend: [low, hi]}",
            "no TOA has the backend hi, among low",
        ),
        ("{kind: tnequad, name: x, without: {flags: {half: lat}}}", "half lat, among early, late"),
        ("{kind: tnequad, name: x, band_mhz: [1, 2]}", "selects no TOA, among those of 7"),
        ("{kind: dip, priors: {t0: [2015, 2016]}}", "prior of t0 is .*give an MJD"),
        ("{kind: chromatic, priors: {log10_A: [1e-16, 1e-12]}}", "give a negative log10"),
        ("{kind: dip, priors: {log10_tau: [10, 300]}}", "log10 of a time in days"),
        ("efac", "write it as keys and values"),
    ],
)
def test_a_mistake_names_the_file_and_the_term(tmp_path, term, message):
    with pytest.raises(pf.InputError, match=f"model.yaml, term 10: .*{message}"):
        read(tmp_path, f"{MODEL}  - {term}\n")


def test_every_kind_has_the_defaults_that_its_class_states():
    for kind in KINDS.values():
        lost = [key for key, value in vars(kind("")).items() if getattr(kind, key, value) != value]
        assert not lost, f"{kind.__name__} needs @dataclass(frozen=True), and a type for {lost}"


def test_a_model_of_a_larger_array_may_say_so(tmp_path):
    text = f"unmatched: skip\n{MODEL}  - {{kind: chromatic, pulsars: [B*]}}\n"
    np.testing.assert_array_equal(
        covariance_of(read(tmp_path, text)), covariance_of(read(tmp_path))
    )


def test_too_many_modes_are_refused_however_they_are_stated():
    psr = observed()
    psr.toas = psr.toas[0] + 2 * (psr.toas - psr.toas[0])
    with pytest.raises(pf.InputError, match=r"term 1: every_days gives .* at most 5000"):
        pf.fit_pulsar(noisy.read(psr), {"terms": [{"kind": "red", "every_days": 1}]})


def test_the_pptas_groups_take_every_backend_that_contains_their_name():
    psr = noisy.timed(0, epochs=20, together=True)
    psr.name, names = "J1909-3744", np.array(["CASPSR_40CM", "UWL_CASPSR_40CM", "UWL_sbA"])
    psr.backend_flags = names[psr.epoch % 3]
    raw = noisy.read(psr)
    terms = {term.name: term for term in read_model("ppta_dr3").terms_for(raw)}
    np.testing.assert_array_equal(terms["basis_ecorr_CASPSR_40CM"].mask(raw), psr.epoch % 3 < 2)


def test_an_unknown_model_lists_the_shipped_ones():
    with pytest.raises(pf.InputError, match=r"ppta: no such noise model; .*ppta_dr3"):
        pf.read_pulsars(observed(), noise={"J0000+00": VALUES}, noise_model="ppta")


def test_the_pptas_keys_are_read_as_published(tmp_path):
    psr = observed()
    psr.backend_flags = np.where(psr.epoch < 10, "PDFB", "UWL_sbA")
    keys = {
        f"{b}_{k}": v for b in ("PDFB", "UWL_sbA") for k, v in [("efac", 1), ("log10_tnequad", -7)]
    }
    bands = "40CM", "20CM", "40CM_uwl", "20CM_uwl", "all_dr2", "all_uwl"
    keys |= {f"basis_ecorr_{band}_log10_ecorr": -7 for band in bands}
    for name, amplitude, gamma in ("red_noise", -14, 3), ("dm_gp", -14, 2), ("gp_sw", -7, -1):
        keys |= {f"{name}_log10_A": amplitude, f"{name}_gamma": gamma}
    published = {f"{psr.name}_{key}": value for key, value in keys.items()} | {"n_earth": 4}
    (tmp_path / "noise.json").write_text(json.dumps(published))
    (pulsar,) = pf.read_pulsars(psr, noise=tmp_path, noise_model="ppta_dr3")
    noise = pulsar.own_noise
    assert (noise.ecorr.deviation.size, noise.red[0].n_modes, noise.red[1].n_modes) == (60, 18, 73)
    assert {"solar wind", "solar-wind noise"} <= set(noise.kinds)
    assert not noise.notes
    with pytest.raises(pf.InputError, match=r"gp_sw_log10_A.* --noise-model"):
        pf.read_pulsars(psr, noise=tmp_path)
