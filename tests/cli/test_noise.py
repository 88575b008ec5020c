"""`ptafstat noise`, and the search that fits each pulsar first."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import noisy
import ptafstat as pf
from commands import ROOT
from made_up import saved
from ptafstat import _processes
from ptafstat._cli.app import app
from ptafstat._files.storing.feather import write_feather
from ptafstat._files.timing.record import from_enterprise
from ptafstat._statistic.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    monkeypatch.setattr(_processes, "usable_cores", lambda: 1)


def troubled(seed, epochs=60):
    """With errors that are too small, jitter, DM noise, a dip and two outliers."""
    psr = noisy.timed(seed, epochs=epochs, together=True)
    psr.residuals *= 1.3
    psr.residuals[[7, 300]] += 15 * psr.toaerrs[[7, 300]]
    psr.residuals += noisy.jitter(psr, 3e-7, by_backend=False) + noisy.dip(
        psr, 4e-6, psr.toas[240] / 86400 - 5, 200
    )
    psr.residuals += noisy.power_law(psr, -13.6, 3) + noisy.power_law(psr, -13.5, 3, 2)
    return psr


def noise(*arguments):
    return CliRunner().invoke(app, ["noise", *map(str, arguments)])


def ln_likelihood(pulsar):
    return Likelihood([pulsar]).noise_log_likelihood()


def test_its_dictionaries_give_back_the_fitted_pulsars_and_one_failure_stops_no_other(tmp_path):
    (data := tmp_path / "data").mkdir()
    good, short = saved(data, troubled(0)), noisy.timed(1, epochs=3, channels=2)
    saved(data, short)
    (data / "cut.feather").write_bytes(good.read_bytes()[:-100])
    failure = str(noise(data, "--out", out := tmp_path / "out").exception)
    assert all(text in failure for text in ("2 of 3", "J0001+00: 12 TOAs", "cut.feather: "))

    fit = pf.fit_pulsar(pf.read_pulsars(good, raw_errors=True)[0])
    (again,) = pf.read_pulsars(good, noise=out, red_modes=30)
    assert list(pd.read_csv(out / "outliers.csv")["index"]) == list(fit.outliers) == [7, 300]
    assert {"dip", "dm", "ecorr"} <= set(noisy.kept_kinds(fit))
    assert ln_likelihood(again) == pytest.approx(ln_likelihood(fit.pulsar), abs=1e-6)
    assert pd.read_csv(out / "noise_terms.csv").term.tolist() == fit.terms.term.tolist()
    assert pd.read_csv(out / "noise_values.csv").error.tolist() == pytest.approx(
        list(fit.errors.values())
    )
    assert (out / "J0000+00.pdf").stat().st_size > 10_000


def test_a_second_run_keeps_the_others_rows_and_sets_a_failed_fit_aside(tmp_path):
    files = [saved(tmp_path, noisy.timed(seed, epochs=20)) for seed in range(3)]
    line = "--no-figures", "--out", (out := tmp_path / "out")
    noise(*files, *line)
    before = pd.read_csv(out / "noise_values.csv")
    saved(tmp_path, noisy.timed(1, epochs=3, channels=2))
    assert "J0001+00_noise.json.old" in str(noise(*files[:2], *line).exception)
    assert sorted(file.name[:8] for file in out.glob("*.json")) == ["J0000+00", "J0002+00"]
    kept = before[before.pulsar != "J0001+00"].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv(out / "noise_values.csv"), kept)


def test_a_term_for_no_toa_is_refused_before_any_fit(tmp_path):
    file = saved(tmp_path, noisy.timed(0, epochs=20))
    (model := tmp_path / "m.yaml").write_text("terms: [{kind: efac, by: backend, backend: lo}]")
    failure = noise(file, "--noise-model", model, "--out", tmp_path / "out").exception
    assert "term 1: no TOA has the backend lo, among low, mid" in str(failure)
    assert not (tmp_path / "out").exists()


def test_the_best_draw_over_the_fitted_noise_gives_the_searchs_own_scan(tmp_path):
    (data := tmp_path / "data").mkdir()
    for seed in range(4):
        psr = noisy.timed(seed, epochs=40, channels=1)
        psr.toas = psr.toas[0] + (psr.toas - psr.toas[0]) * (1 - seed / 6)  # spans of their own
        psr.residuals += noisy.power_law(psr, -13.3, 4)
        saved(data, psr)
    small = {"nside": 2, "fmax_nhz": 20, "quick": True}
    pf.search(data, first := tmp_path / "first", fit_pulsars=True, fit_noise=True, **small)
    stored = [first / "pulsar_noise.json", first / "noise_best.json"]
    pf.search(data, tmp_path / "again", noise=stored, **small)
    own, again = (pd.read_csv(tmp_path / name / "frequencies.csv") for name in ("first", "again"))
    np.testing.assert_allclose(again["two_f"], own["two_f"], rtol=1e-6)


def test_a_backend_of_outliers_alone_needs_no_keys(tmp_path):
    psr = noisy.timed(0, epochs=30)
    psr.backend_flags = np.where(np.arange(240) == 100, "once", psr.backend_flags)
    psr.residuals[100] = 1e-3
    assert noise(file := saved(tmp_path, psr), "--no-figures", "--out", tmp_path).exit_code == 0
    assert pf.read_pulsars(file, noise=tmp_path)[0].toas.size == 239


def test_it_takes_a_table_and_a_model_and_spares_a_users_dictionary(tmp_path):
    psr, rows = noisy.timed(0, epochs=30), ["pulsar,ra_deg,dec_deg,mjd,residual_us,error_us"]
    for name, ra in ("=A", 10), ("B", 50):
        each = zip(psr.toas / 86400, 2e6 * psr.residuals, 1e6 * psr.toaerrs, strict=True)
        rows += [f"{name},{ra},5,{mjd},{residual},{error}" for mjd, residual, error in each]
    (table := tmp_path / "table.csv").write_text("\n".join(rows))
    (model := tmp_path / "model.yaml").write_text("terms: [{kind: efac}]")
    line = table, "--noise-model", model, "--no-figures", "--out", tmp_path / "out"
    assert "holds the noise of 2 pulsar(s)" in noise(*line).stdout
    assert list(pd.read_csv(tmp_path / "out/noise_terms.csv").pulsar) == ["'=A", "B"]
    with pytest.raises(pf.InputError, match=r"fitted under .*model.yaml; give that"):
        pf.read_pulsars(table, noise=tmp_path / "out")
    pulsars = pf.read_pulsars(table, noise=tmp_path / "out", noise_model=model)
    np.testing.assert_allclose(pulsars[0].errors, 2 * psr.toaerrs, rtol=0.1)

    (tmp_path / "B_noise.json").write_text("{}")
    assert "B_noise.json is not from an earlier fit" in str(noise(*line[:-1], tmp_path).exception)
    assert (tmp_path / "B_noise.json").read_text() == "{}"


@pytest.mark.slow
def test_enterprise_reads_them_to_the_same_likelihood(tmp_path, outside, peer):
    files = (
        outside / "data/epta_dr2/J1744-1134.feather",
        outside / "data/epta_dr2/J0613-0200.feather",
    )
    assert noise(*files, "--no-figures", "--out", tmp_path).exit_code == 0
    for file in files:
        dictionary = tmp_path / f"{file.stem}_noise.json"
        ours, theirs = json.loads(peer("-m", "peer_dictionary", file, dictionary).splitlines()[-1])
        assert ours == pytest.approx(theirs, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("strain", "finding"), [(0, "none"), (3e-13, "candidate")])
def test_a_search_of_troubled_pulsars_finds_only_what_is_there(tmp_path, strain, finding):
    source, pulsars = pf.Source(1, 2, 2e-8, strain), []
    for psr in map(troubled, range(8)):
        pulsars.append(noisy.read(psr, source.residuals(psr.pos, psr.toas)))
    pulsars.append(replace(pulsars[0].select(slice(0, 480, 40)), name="short"))
    record = pf.search(pulsars, tmp_path, fit_pulsars=True, nside=8, fmax_nhz=30, limits=False)
    assert record["verdict"]["finding"] == finding
    assert {7, 300} <= set(pd.read_csv(tmp_path / "outliers.csv")["index"])
    assert any(note.startswith("short: left out of the search") for note in record["notes"])
    assert record["reduced_chi_squared"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "options", [{"raw_errors": True}, {"intrinsic_noise": False}, {"noise": {}}]
)
def test_options_that_fit_pulsars_would_ignore_are_refused(tmp_path, options):
    with pytest.raises(pf.InputError, match=f"fit_pulsars .*leave out {min(options)}"):
        pf.search("none.feather", tmp_path, fit_pulsars=True, **options)


@pytest.mark.slow
def test_the_manuals_lines_give_enterprise_extensions_the_same_likelihood(peer, tmp_path):
    """One backend has no EQUAD and another no ECORR, and the array is not NANOGrav."""
    psr = noisy.timed(0, epochs=80)
    is_low = psr.backend_flags == "low"
    psr.residuals *= np.where(is_low, 3e-7 / psr.toaerrs, 1)
    psr.toaerrs = np.where(is_low, 3e-7, psr.toaerrs)
    is_rare = np.arange(is_low.size) % 97 == 0
    psr.residuals += ~is_rare * noisy.jitter(psr, 4e-7) + noisy.power_law(psr, -13.3, 3)
    psr.backend_flags = np.where(is_rare, "rare", psr.backend_flags)
    write_feather(file := tmp_path / "a.feather", from_enterprise(psr))
    assert noise(file, "--no-figures", "--out", tmp_path).exit_code == 0
    dictionary = tmp_path / f"{psr.name}_noise.json"
    absent = [key for key, value in json.loads(dictionary.read_text()).items() if value == -20]
    assert {f"{psr.name}_low_log10_t2equad", f"{psr.name}_rare_log10_ecorr"} <= set(absent)
    lines = re.search(r"```py\n(.*?)```", (ROOT / "docs/pulsar_noise.md").read_text(), re.DOTALL)[1]
    script = f"""
import json
from enterprise.pulsar import FeatherPulsar
from enterprise.signals.white_signals import MeasurementNoise
psr, noise = FeatherPulsar.read_feather("{file}"), json.load(open("{dictionary}"))
{lines}
plain = PTA([(TimingModel(use_svd=True) + MeasurementNoise(1.0))(psr)])
print(pta.get_lnlikelihood(noise) - plain.get_lnlikelihood({{}}))
"""
    fitted, raw = (
        ln_likelihood(pf.read_pulsars(file, red_modes=30, **how)[0])
        for how in ({"noise": dictionary}, {"raw_errors": True})
    )
    assert float(peer("-c", script).split()[-1]) == pytest.approx(fitted - raw, abs=0.01)
