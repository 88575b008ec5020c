"""What the table of tempo2's lines refuses or replaces, and small files that once went wrong."""

import re
import runpy
import shutil
import warnings
from decimal import Decimal

import numpy as np
import pytest

import ptafstat as pf
from commands import ROOT
from made_up import covariance_of
from ptafstat._files.storing.converting import convert
from ptafstat._files.timing import loading
from ptafstat._files.timing.par_files import pairs_in
from ptafstat._files.timing.tempo2 import table
from with_tempo2 import unit_columns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PAR = """PSRJ A\nRAJ 5:00:00\nDECJ 10:00:00\nF0 100 1\nF1 0 1\nPEPOCH 56000\nDM 10
UNITS TDB\nEPHEM DE421\nEPHVER 5\n"""
DAYS = np.arange(55000, 57000, 40)
ORBIT = "PB 2\nA1 1e-9\nT0 55000\nECC 0.1\nOM 3\n"


def read(path):
    """The pulsar and its notes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        (pulsar,) = pf.read_pulsars(path)
    return pulsar, " | ".join(str(each.message) for each in caught)


def written(folder, par=PAR, before="", delays=0 * DAYS, flags=""):
    """TOAs at the barycentre that `PAR` predicts, but for `delays` in s."""
    dates = (int(day) + Decimal(delay / 86400) for day, delay in zip(DAYS, delays, strict=True))
    toas = "".join(f"x 1400 {date:.16f} 1 @ -f A {flags}\n" for date in dates)
    (folder / "a.par").write_text(par)
    (folder / "a.tim").write_text(f"FORMAT 1\n{before}\n{toas}")
    return folder / "a.par"


def left(pulsar):
    """The rms in ns after the timing model is fitted."""
    design = unit_columns(pulsar.design_matrix)
    return (pulsar.residuals - design @ np.linalg.lstsq(design, pulsar.residuals)[0]).std() * 1e9


def test_a_mistake_in_a_later_pulsars_text_is_found_before_pint_reads_any(tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "read_par_tim", None)
    (later := tmp_path / "later").mkdir()
    with pytest.raises(pf.InputError, match=r"later/a\.tim, line 2: the included .* is missing"):
        pf.read_pulsars([written(tmp_path), written(later, before="INCLUDE absent.tim")])


def test_the_manual_has_the_table():
    tables = runpy.run_path(str(ROOT / "docs/tempo2_tables.py"))["tables"]
    assert tables() in (ROOT / "docs/tempo2.md").read_text(), "run docs/tempo2_tables.py"


def test_each_refused_name_is_refused_by_name_and_line(tmp_path):
    for rules, place, files in [
        (table.PAR_LINES, r"a\.par, line 11", lambda name: {"par": f"{PAR}{name.lower()} 1\n"}),
        (table.TIM_COMMANDS, r"a\.tim, line 2", lambda name: {"before": name}),
        (table.TIM_FLAGS, r"a\.tim, line 3", lambda name: {"flags": f"{name} 1"}),
    ]:
        names = " ".join(rule.names for rule in rules if rule.fate is table.REFUSED)
        for name in names.replace("#", "2").replace("*", "X").split():
            with pytest.raises(pf.InputError, match=rf"(?i){place}: {name} .*not supported"):
                read(written(tmp_path, **files(name)))


@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("line", ["TNBandNoise 0 1000 -14 2 20", "TNRedFLow -2", "TNEF -f A 0"])
def test_a_noise_line_stops_only_those_who_use_it(tmp_path, line):
    par = written(tmp_path, f"{PAR}{line}\nTNEQ -f A -6\n")
    convert(pairs_in([par])[0], feather := tmp_path / "a.feather")
    with pytest.raises(pf.InputError, match=rf"line 11: {line.split()[0]} .*--fit-pulsars"):
        read(feather)
    with pytest.warns(UserWarning, match="so its noise is fitted"):
        assert pf.read_pulsars(feather, raw_errors="if_needed")[0].own_noise.lacks_white_noise
    assert pf.read_pulsars(feather, noise={"A_A_efac": 2})[0].errors[0] == pytest.approx(2e-6)


@pytest.mark.usefixtures("offline_pint")
def test_a_noise_line_may_be_for_another_pulsars_backend(tmp_path):
    (other := tmp_path / "other").mkdir()
    pars = written(tmp_path, PAR + "TNEF -f B 2\n"), written(other, PAR.replace("J A", "J B"))
    (other / "a.tim").write_text((other / "a.tim").read_text().replace("-f A", "-f B"))
    with pytest.warns(UserWarning, match="A: some of its par file's noise lines select none"):
        assert len(pf.read_pulsars(list(pars))) == 2


@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("row", [0, 20])
def test_a_gross_outlier_is_left_out_with_a_note(tmp_path, row):
    delays = np.random.default_rng(0).normal(0, 1e-6, DAYS.size)
    delays[row] = 0.00499999  # half a turn, which puts the others on both sides of it
    pulsar, notes = read(written(tmp_path, delays=delays))
    np.testing.assert_allclose(
        np.diff(pulsar.residuals), np.diff(np.delete(delays, row)), atol=2e-9
    )
    assert "1 TOA(s) lie over 30 times their errors" in notes


@pytest.mark.usefixtures("offline_pint")
def test_every_toa_that_is_lost_is_counted(tmp_path):
    tim = (par := written(tmp_path, PAR + "NTOA 45\n")).with_suffix(".tim")
    lines = tim.read_text().splitlines()
    lines[2:7] = [f"{line} -cut snr" for line in lines[2:7]]
    tim.write_text(
        "\n".join([*lines[:10], "SKIP", *lines[10:12], "NOSKIP", *lines[12:-1], "END", lines[-1]])
    )
    pulsar, notes = read(par)
    assert pulsar.toas.size == 50 - 5 - 3
    assert "3 TOA(s) that follow SKIP or END" in notes
    assert "5 TOA(s) with the flag -cut" in notes
    assert "3 TOA(s) fewer are used than the par file's NTOA" in notes
    par.write_text(PAR + "NTOA 47\n")  # as tempo2 has counted them, which knows no -cut
    assert read(par)[0].toas.size == 47


@pytest.mark.usefixtures("offline_pint")
def test_a_linked_tim_file_includes_what_is_beside_its_target(tmp_path):
    (release := tmp_path / "release").mkdir()
    written(release).with_suffix(".tim").rename(release / "part.txt")
    (release / "a.tim").write_text("INCLUDE part.txt\n")
    for name in "a.par", "a.tim":
        (tmp_path / name).symlink_to(release / name)
    assert read(tmp_path / "a.par")[0].toas.size == DAYS.size


@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("BINARY MSS\n" + ORBIT, "line 11: BINARY MSS is not supported"),
        ("BINARY T2\nPB 2\nA1 1\nECC 0.1\n", "line 11: BINARY T2 needs a line T0"),
        ("BINARY T2\nMTOT 2\n" + ORBIT, "line 12: MTOT is not supported in BINARY T2"),
        ("BINARY T2\nSINI KIN\n" + ORBIT, "needs a line KIN"),
        ("BINARY DD\nM2 0.2\nSINI -0.5\n" + ORBIT, "line 13: SINI is below zero"),
        ("BINARY DDH\nH3 1e-7\n" + ORBIT, "line 11: BINARY DDH needs a line STIG"),
        ("BINARY T2\n" + ORBIT.replace("0.1", "1.5"), "line 15: ECC must be from 0 to 1"),
        (ORBIT, "no BINARY line"),
        ("dmx_3 0.1\n", "line 11: dmx_3 needs DMXR1_0003"),
        ("JUMP MJD 55000\n", "line 11: JUMP must choose its TOAs"),
        ("JUMP -f A much\n", "line 11: JUMP has 'much'"),
        ("CONSTRAIN PARAM F1 0 1e-20\n", "line 11: CONSTRAIN PARAM is not supported"),
        ("TNEF -f A 0\n", "line 11: TNEF must be above zero"),
        ("TNEQ -f A 3\n", "line 11: TNEQ is log10 of seconds"),
        ("EXPEP_1 56000\n", "line 11: EXPEP_1 needs EXPPH_1"),
        ("TNEF -f B 2\n", "line 11: TNEF -f B selects no TOA, as they have -f A;"),
        ("TNEF -be A 2\n", "line 11: TNEF -be A selects no TOA, as they have the flags -f;"),
        ("T2EQUAD MJD 2010 2012 2\n", "selects no TOA, as they have MJD 55000 to 56960"),
        ("CLK_CORR_CHAIN mine.clk gps2utc.clk\n", "the clock file mine.clk is missing"),
        ("UNITS TT\n", "line 11: UNITS is TT"),
    ],
)
def test_an_error_speaks_of_the_users_line(tmp_path, lines, message):
    with pytest.raises(pf.InputError, match=message):
        read(written(tmp_path, PAR + lines))


@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("size", [1e-6, 0.03])  # the second is three turns
@pytest.mark.parametrize("kind", ["WAVE", "IFUNC"])
def test_whitening_is_taken_out_and_still_counts_turns(tmp_path, kind, size):
    wave = size * np.sin(0.005 * (DAYS - 56000))
    lines = f"WAVEEPOCH 56000\nWAVE_OM 0.005 1\nWAVE1 {-size} 0\n"
    if kind == "IFUNC":
        nodes = enumerate(zip(DAYS, wave, strict=True), 1)
        lines = "SIFUNC 2 0\n" + "".join(f"IFUNC{i} {day} {-at} 0\n" for i, (day, at) in nodes)
    pulsar, notes = read(
        written(tmp_path, PAR + lines + "TNEF -f A 2000\n" * (size > 1e-3), "", wave)
    )
    np.testing.assert_allclose(pulsar.residuals, wave - wave.mean(), atol=2e-9)
    assert pulsar.design_matrix.shape[1] == 3
    assert notes.count(f"whitening ({kind})") == 1


@pytest.mark.usefixtures("offline_pint")
def test_the_tim_files_jumps_are_fitted_but_not_beside_the_par_files(tmp_path):
    par = written(tmp_path, delays=5e-6 * (DAYS < 55400), before="JUMP")
    tim = par.with_suffix(".tim")
    tim.write_text(tim.read_text().replace("x 1400 55400.", "JUMP\nx 1400 55400."))
    assert left(read(par)[0]) < 1
    par.write_text(PAR + "JUMP -f B 1e-6\n")
    with pytest.raises(pf.InputError, match="line 11: JUMP would in tempo2 also apply"):
        read(par)


# Each case's rms in ns after the fit, as an upper limit; its errors in us; its TOAs and columns.
NOTHING_LEFT = (
    "zero poly no_ne_sw jump_name radd fix_and_fit fdjump_lin ell1h_frozen cm ne_sw_twice "
    "pb_with_fb1 dmx_range_without_value"
)
CASES = {
    **{name: {"left": 5} for name in NOTHING_LEFT.split()},
    "ddh_neg": {"left": 330},
    "satjump": {"left": 330, "shape": (180, 9)},
    "dmmodel/J0410-4500.par": {"left": 330},
    "clock_end": {"left": 660, "note": r"eff2gps\.clk ends at MJD 57196, and 110 TOA.* us off"},
    "flag2full": {"shape": (120, 7)},
    "include_fmin": {"shape": (92, 6)},
    "include_efac": {"errors": [1, 6.708]},
    "equad_mix": {"errors": [2.232, 3.162]},
    "ecorr": {"errors": [1, 3.162]},  # each of the 60 epochs has one TOA
}


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("name", CASES)
def test_files_that_were_misread(outside, name):
    (pulsar, notes), right = read(outside / "cases/tempo2" / name), CASES[name]
    assert left(pulsar) < right.get("left", 5)
    assert pulsar.design_matrix.shape == right.get("shape", pulsar.design_matrix.shape)
    assert re.search(right.get("note", ""), notes)
    if "errors" in right:
        assert np.unique((pulsar.errors * 1e6).round(3)).tolist() == right["errors"]


# Of each case: the rms in ns that is left of its noise, and its TOAs.
RELEASES = {
    "own_clock": (0, 60), "sardinia": (0, 60), "site_code": (0, 60), "site_unknown": (2725, 80),
    "cut_flag": (436, 80), "include_scope": (440, 80), "fd_before_orbit": (193, 160),
    "zero_modes": (449, 80), "unused_noise_line": (471, 80), "one_outlier": (449, 119),
    "several_tims": (449, 80), "clock_chain": (509, 80), "dm_zero_padded": (407, 80),
    "tim_jump_value": (457, 80),
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("name", RELEASES)
def test_what_observatories_and_pipelines_write(outside, name):
    (pulsar,) = pf.read_pulsars(outside / "cases/releases" / name, raw_errors="if_needed")
    assert (left(pulsar), pulsar.toas.size) == pytest.approx(RELEASES[name], abs=5)
    assert pulsar.toas.size == RELEASES[name][1]


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
def test_dispersion_does_not_split_an_observation_into_epochs(outside, tmp_path):
    """45 observations with 1.5 us of jitter. A published dictionary has enterprise's epochs."""
    convert(pairs_in([outside / "cases/releases/ecorr_split"])[0], file := tmp_path / "a.feather")
    fit = pf.fit_pulsar(own := read(file)[0])
    key = f"{own.name}_RX_log10_ecorr"
    assert fit.noise[key] == pytest.approx(np.log10(1.5e-6), abs=2 * fit.errors[key])
    assert fit.terms.set_index("kind").evidence["red"] < 1
    published = {name: value for name, value in fit.noise.items() if "telescope" not in name}
    again, other = (pf.read_pulsars(file, noise=each)[0] for each in (fit.noise, published))
    pulsars = own, fit.pulsar, again, again.select(slice(None, None, -1)), other
    assert [each.own_noise.ecorr.deviation.size for each in pulsars] == [45, 45, 45, 45, 90]


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("name", ["frozen_wave", "log10_ecorr", "tn_global"])
def test_files_that_must_equal_their_controls(outside, name):
    folder = outside / "cases/tempo2" / name
    data, control = (read(folder / each / "J0410-4500.par")[0] for each in ("data", "control"))
    np.testing.assert_allclose(data.residuals, control.residuals, atol=1e-10)
    np.testing.assert_allclose(covariance_of(data), covariance_of(control), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("clock", ["TT(TAI)", "TT(BIPM2023)"])
def test_with_no_dm_series_the_toas_overrule_the_files_age(outside, tmp_path, clock):
    shutil.copy(outside / "cases/tempo2/poly/a.tim", tmp_path)
    text = (outside / "cases/tempo2/poly/a.par").read_text().replace("DM_SERIES POLY", "")
    (tmp_path / "a.par").write_text(text.replace("TT(TAI)", clock))
    assert "so POLY is assumed" in read(tmp_path)[1]
