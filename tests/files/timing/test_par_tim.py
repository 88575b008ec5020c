"""PINT's own examples, with no network, against PINT's matrices and against tempo2's data."""

import copy
import json
import os
import re
import warnings
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pyarrow.feather
import pytest
import scipy.linalg

import ptafstat as pf
import with_pint
from commands import ENVIRONMENT, ROOT, run
from dense import Dense
from made_up import WHITE, covariance_of, observed
from ptafstat._files.storing.converting import convert
from ptafstat._files.storing.feather import write_feather
from ptafstat._files.timing import par_tim, pint_files
from ptafstat._files.timing.feather import read_feather
from ptafstat._files.timing.loading import input_files, read_timings
from ptafstat._files.timing.par_files import pairs_in
from ptafstat._files.timing.pint_timing import from_pint
from ptafstat._notes import ArrayNotes
from ptafstat._physics.distance import from_dispersion, from_parallax

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
B1855, J1614 = "B1855+09_NANOGrav_9yv1", "J1614-2230_NANOGrav_12yv3.wb"
FREQUENCY, PLACE = 2e-8, (1.0, 2.0)


@pytest.fixture(scope="module")
def examples(outside, tmp_path_factory):
    """The folder of PINT's examples. Meanwhile nothing is downloaded, in any process."""
    from astropy.utils import data, iers

    cache = tmp_path_factory.mktemp("cache")
    (cache / "astropy").mkdir()
    with (
        pytest.MonkeyPatch.context() as patch,
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
    ):
        patch.setenv("XDG_CACHE_HOME", str(cache))
        patch.setenv(pint_files.OFFLINE, str(outside / "data/clock"))
        import pint.config

        yield Path(pint.config.examplefile("NGC6440E.par")).parent


def written(folder, name, par, tim):
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.par").write_text(par)
    (folder / f"{name}.tim").write_text(tim)
    return folder / f"{name}.par"


def by_pint(par):
    return with_pint.by_pint(par, par.with_suffix(".tim"))


def trimmed(examples, par, tim, keep):
    """An example with the TOAs whose index is kept, and with DE421, which is at hand."""
    text = re.sub(r"DE4\d\d", "DE421", (examples / par).read_text())
    lines = [x for x in (examples / tim).read_text().split("\n") if " -f " in x and x[0] != "C"]
    lines = [line for index, line in enumerate(lines) if keep(index, float(line.split()[2]))]
    dates = np.array([float(line.split()[2]) for line in lines])
    edges = dict(re.findall(r"DMXR([12]_\d+)\s+(\S+)", text))

    def is_used(line):
        if not (key := re.match(r"DMX\w*(_\d+)", line)):
            return True
        low, high = (float(edges[side + key[1]]) for side in "12")
        return key[1] == "_0001" or ((dates >= low) & (dates <= high)).any()

    return "\n".join(filter(is_used, text.split("\n"))) + "\n", "\n".join(["FORMAT 1", *lines, ""])


@pytest.fixture(scope="module")
def narrow(examples, tmp_path_factory):
    """B1855+09 in a sixth of its months, with several TOAs to an epoch."""

    def keep(index, mjd):
        return index % 3 == 0 and mjd // 30 % 6 == 0

    texts = trimmed(examples, f"{B1855}.gls.par", f"{B1855}.tim", keep)
    return written(tmp_path_factory.mktemp("narrow"), "B1855+09", *texts)


@pytest.fixture(scope="module")
def narrow_objects(narrow):
    return by_pint(narrow)


@pytest.fixture(scope="module")
def simple(examples):
    """The texts of a pulsar that loads quickly, in tempo2's format."""
    lines = (examples / "NGC6440E.tim").read_text().splitlines()
    toas = [f"toa {' '.join(w[1:4])} gbt -f L" for w in map(str.split, lines) if w[0] == "1"]
    return (examples / "NGC6440E.par").read_text(), "\n".join(["FORMAT 1", *toas, ""])


@pytest.fixture(scope="module")
def simple_pulsar(simple, tmp_path_factory):
    return pf.read_pulsars(written(tmp_path_factory.mktemp("simple"), "a", *simple))[0]


def read(folder, par, tim, **options):
    """The pulsar and its notes."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        (pulsar,) = pf.read_pulsars(written(folder, "a", par, tim), **options)
    return pulsar, " | ".join(str(each.message) for each in caught)


def array_of(pulsar):
    """The same data in three places, since one pulsar gives no direction."""
    return [replace(pulsar, name=str(i), position=place) for i, place in enumerate(np.eye(3))]


def f_of(pulsar):
    return pf.FStatistic(array_of(pulsar)).at(FREQUENCY, *PLACE)


def pints_covariance(model, toas):
    basis = model.noise_model_designmatrix(toas)
    white = np.diag(model.scaled_toa_uncertainty(toas).to_value("s") ** 2)
    return white + basis * model.noise_model_basis_weight(toas) @ basis.T


def test_f_agrees_with_a_dense_solve_of_pints_matrices(narrow, narrow_objects, tmp_path):
    from pint.residuals import Residuals

    model, toas = narrow_objects
    times = np.asarray(model.get_barycentric_toas(toas).value * 86400, float)
    residuals = Residuals(toas, model).time_resids.to_value("s")
    plain = pf.Pulsar("A", [1, 0, 0], times, residuals, 1e-6, model.designmatrix(toas)[0])
    expected = Dense(array_of(plain), None, [pints_covariance(model, toas)] * 3).f(FREQUENCY, PLACE)
    convert(pairs_in([narrow])[0], tmp_path / "one.feather")
    for source in tmp_path, narrow_objects:
        (pulsar,) = pf.read_pulsars(source)
        # PINT's red noise is in the observatory's time, and ours in the barycentre's.
        assert f_of(pulsar) == pytest.approx(expected, rel=1e-4)
    assert "ECORR" in pulsar.own_noise.kinds
    # Its parallax is 1.3 errors from zero, so its DM counts instead.
    assert pulsar.distance == pytest.approx(from_dispersion(13.3), rel=0.01)


@pytest.mark.slow
def test_f_agrees_with_enterprises_of_the_converted_file(narrow_objects, peer, tmp_path):
    write_feather(tmp_path / "one.feather", from_pint(*narrow_objects))
    theirs = peer(ROOT / "tests/peer_converted.py", tmp_path / "one.feather", FREQUENCY, *PLACE)
    # With so few TOAs for its timing columns, rounding alone moves F by 1e-7.
    assert f_of(pf.read_pulsars(tmp_path)[0]) == pytest.approx(float(theirs.split()[-1]), rel=1e-6)


@pytest.mark.slow
def test_f_agrees_with_the_same_toas_through_tempo2(narrow_objects, outside):
    ours = from_pint(*narrow_objects)
    (pulsar,) = pf.read_pulsars(narrow_objects, intrinsic_noise=False)
    (theirs,) = pf.read_pulsars(outside / "data/ng9", False, noise=ours.noise_dictionary)
    raw = read_feather(next((outside / "data/ng9").glob("*.feather")))
    apart = np.abs(raw.toas - ours.toas[:, None]) + np.abs(
        raw.radio_frequencies - ours.radio_frequencies[:, None]
    )
    theirs = theirs.select(apart.argmin(axis=1))
    np.testing.assert_allclose(theirs.errors, pulsar.errors, rtol=1e-9)
    # tempo2's residuals differ from PINT's by about 13 ns.
    assert f_of(pulsar) == pytest.approx(f_of(theirs), rel=0.02)


def test_noise_that_does_not_go_by_backend_and_dm_noise(simple, tmp_path):
    par, tim = simple
    lines = tim.splitlines()[1:]
    # Each TOA gets a partner 0.3 s away, which is 20 turns of the pulsar.
    later = [f"{line} -to {20 / 61.485476554}" for line in lines]
    tim = "\n".join(["FORMAT 1", *lines, *(line.replace("toa", "late") for line in later)])
    par += (
        "EFAC mjd 53000 53700 1.3\nEQUAD -f L 4\nECORR -f L 9\nECORR mjd 53700 55000 7\n"
        "TNDMAMP -11\nTNDMGAM 2\nTNDMC 8\nRNAMP 2.5\nRNIDX -3\n"
    )
    path = written(tmp_path, "a", par, tim)
    convert(pairs_in([path])[0], tmp_path / "a.feather")
    (pulsar,) = pf.read_pulsars(tmp_path)
    expected = pints_covariance(*by_pint(path))
    np.testing.assert_allclose(covariance_of(pulsar), expected, atol=1e-4 * expected.max())
    white = pf.read_pulsars(tmp_path, intrinsic_noise=False)[0]
    assert sorted(set(white.own_noise.ecorr.deviation.round(9))) == [7e-6, 9e-6]
    (louder,) = pf.read_pulsars(tmp_path, noise={"1748-2021E_red_noise_log10_A": -11}, red_modes=40)
    assert (louder.own_noise.red_noise.spectrum.amplitude, louder.own_noise.red_modes) == (
        1e-11,
        40,
    )
    np.testing.assert_array_equal(louder.errors, pulsar.errors)


def test_pints_own_lines_keep_their_meaning(simple, tmp_path):
    from pint.residuals import Residuals

    lines = [
        "JUMP mjd 53000 53700 2e-5 1", "JUMP tel gbt 1e-5", "FD1JUMP mjd 53700 54000 1e-5 1",
        "FDJUMPDM freq 1500 2100 1e-2 1", "EFAC1 -F L 2", "CM 3 1", "TNCHROMIDX 4",
        "CMEPOCH 53750", "PHOFF 0.1 1",
    ]  # fmt: skip
    par = written(tmp_path, "a", simple[0] + "\n".join(lines), simple[1])
    (model, toas), (pulsar,) = by_pint(par), pf.read_pulsars(par)
    theirs = Residuals(toas, model).time_resids.to_value("s")
    assert np.ptp(pulsar.residuals - theirs) < 2e-9
    np.testing.assert_allclose(pulsar.errors, 2 * toas.get_errors().to_value("s"))
    assert pulsar.design_matrix.shape == model.designmatrix(toas)[0].shape


def test_tempos_fixed_columns_read_as_the_free_format(examples, simple, simple_pulsar, tmp_path):
    parkes = "\n".join(
        f" {'toa':24}{radio:>9}{mjd[:19]:>21}{0:8}{error:>8}{1:9}"
        for _, radio, mjd, error, *_ in map(str.split, simple[1].splitlines()[1:])
    )
    for tim in (examples / "NGC6440E.tim").read_text(), parkes:
        pulsar, _ = read(tmp_path, simple[0], tim)
        np.testing.assert_allclose(pulsar.residuals, simple_pulsar.residuals, atol=1e-9)


def test_temponests_noise_has_its_own_conventions(simple, simple_pulsar, tmp_path):
    noise = "TNEF -f L 2\nTNEQ -f L -4.5\nTNDMAmp -10\nTNDMGam 2\nTNDMC 8\n"
    pulsar, notes = read(tmp_path, simple[0] + noise, simple[1])
    np.testing.assert_allclose(pulsar.errors, np.hypot(2 * simple_pulsar.errors, 10**-4.5))
    expected = 1e-10 * np.sqrt(12) * np.pi / (1400**2 * 2.41e-4)
    assert pulsar.own_noise.red[0].spectrum.amplitude == pytest.approx(expected, rel=1e-9, abs=0)
    assert "TempoNest's normalisation" in notes


@pytest.mark.slow
def test_enterprise_gets_its_own_dm_amplitude_and_solar_system(simple, peer, tmp_path):
    noise = "TNEF -f L 2\nTNDMAmp -10\nTNDMGam 2\nTNDMC 8\n"
    par = written(tmp_path, "a", simple[0] + noise, simple[1])
    convert(pairs_in([par])[0], tmp_path / "a.feather")
    peer(ROOT / "tests/peer_dm.py", tmp_path / "a.feather", tmp_path / "theirs.npz")
    theirs, (pulsar,) = np.load(tmp_path / "theirs.npz"), pf.read_pulsars(par)
    ours = covariance_of(pulsar) - np.diag(pulsar.errors**2)
    np.testing.assert_allclose(theirs["covariance"], ours, atol=1e-6 * ours.max())
    model, toas = by_pint(par)
    np.testing.assert_allclose(theirs["sun_angle"], model.sun_angle(toas).value, atol=1e-3)
    assert ((theirs["jupiter_au"] > 4.9) & (theirs["jupiter_au"] < 5.5)).all()


@pytest.mark.parametrize("convention", [None, "enterprise", "temponest"])
def test_new_and_earlier_feathers_read_as_their_par_files(simple, tmp_path, convention):
    par = written(tmp_path, "a", simple[0] + "TNDMAmp -10\nTNDMGam 2\nTNDMC 8\n", simple[1])
    convert(pairs_in([par])[0], new := tmp_path / "a.feather")
    table = pyarrow.feather.read_table(new)
    metadata = json.loads(table.schema.metadata[b"json"])
    metadata["noisedict"]["1748-2021E_dm_gp_log10_A"] = -10  # as version 0.3 wrote it
    metadata["ptafstat"]["dm_convention"] = "temponest"
    del metadata["ptafstat"]["dm_was_temponest"], metadata["ptafstat"]["freed"]
    earlier = table.replace_schema_metadata({"json": json.dumps(metadata)})
    pyarrow.feather.write_feather(earlier, old := tmp_path / "old.feather")
    expected, *others = (pf.read_pulsars(f, dm_convention=convention)[0] for f in (par, new, old))
    for pulsar in others:
        np.testing.assert_allclose(covariance_of(pulsar), covariance_of(expected), rtol=1e-9)


def test_every_reader_keeps_the_flags(simple, outside, tmp_path):
    par = written(tmp_path, "a", simple[0], simple[1].replace("-f L", "-f L -B 20 -j a -j b", 1))
    convert(pairs_in([par])[0], tmp_path / "a.feather")
    for source in par, tmp_path / "a.feather":
        flags = read_timings(source, ArrayNotes())[0].flags
        assert [flags[key][:2].tolist() for key in "fBj"] == [["L", "L"], ["20", ""], ["b", ""]]
    (theirs,) = read_timings(min(outside.glob("data/ng15/*.feather")), ArrayNotes())
    np.testing.assert_array_equal(theirs.flags["f"], theirs.backends)
    (tmp_path / "a.csv").write_text(
        "name,ra,dec,mjd,residual_us,error_us,backend,flag_B\n"
        + "".join(f"A,50,5,{55000 + i},0,1,rx,{i % 2}\n" for i in range(5))
    )
    flags = read_timings(tmp_path / "a.csv", ArrayNotes())[0].flags
    assert (flags["f"][0], "".join(flags["B"])) == ("rx", "01010")


@pytest.mark.slow
def test_wideband_dms_agree_with_a_dense_joint_solve(examples, tmp_path):
    from pint.residuals import WidebandTOAResiduals

    texts = trimmed(examples, f"{J1614}.gls.par", f"{J1614}.tim", lambda i, _: i % 10 < 2)
    par = (
        re.sub(r"(DMJUMP -fe \S+ +\S+).*", r"\1 1", texts[0]) + "TNDMAMP -13\nTNDMGAM 2\nTNDMC 5\n"
    )
    model, toas = by_pint(written(tmp_path, "a", par, texts[1]))
    write_feather(tmp_path / "a.feather", from_pint(model, toas))
    (pulsar,) = pf.read_pulsars(tmp_path)
    assert pulsar.distance == pytest.approx(from_parallax(1.5828, 0.092))

    def joint_fp(model):
        """Of the TOAs and DMs stacked, with the DMs in units that give them like errors."""
        both, size = WidebandTOAResiduals(toas, model), len(toas)
        data = np.r_[both.toa.time_resids.to_value("s"), 1e-3 * both.dm.resids_value].astype(float)
        design = np.vstack([model.designmatrix(toas)[0], 1e-3 * model.dm_designmatrix(toas)[0]])
        basis = model.noise_model_designmatrix(toas)
        in_dm = 2.41e-4 * model.barycentric_radio_freq(toas).value[:, None] ** 2
        basis = np.vstack([basis, 1e-3 * in_dm * basis]).astype(float)
        errors = model.scaled_toa_uncertainty(toas).to_value("s")
        covariance = np.diag(np.r_[errors, 1e-3 * model.scaled_dm_uncertainty(toas).value] ** 2)
        covariance += basis * model.noise_model_basis_weight(toas) @ basis.T
        left = scipy.linalg.null_space((design / np.linalg.norm(design, axis=0)).T, 1e-11)
        phase = 2 * np.pi * FREQUENCY * pulsar.toas
        waves = left[:size].T @ np.c_[np.sin(phase), np.cos(phase)]
        weighted = np.linalg.solve(left.T @ covariance @ left, waves)
        products = weighted.T @ left.T @ data
        return products @ np.linalg.solve(waves.T @ weighted, products) / 2

    def fp(pulsar):
        return pf.FStatistic(array_of(pulsar)).fp(FREQUENCY) / 3

    assert fp(pulsar) == pytest.approx(joint_fp(model), rel=1e-4)
    wider = copy.deepcopy(model)
    for name in wider.components["ScaleDmError"].DMEFACs:
        wider[name].value = 3
    (given,) = pf.read_pulsars(tmp_path, noise={"J1614-2230_dmefac": 3})
    assert fp(given) == pytest.approx(joint_fp(wider), rel=1e-4)
    assert fp(given) != pytest.approx(fp(pulsar), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("units", ["UNITS TCB\n", ""])
def test_tempo2s_files_give_the_same_residuals(
    narrow, narrow_objects, tmp_path, units, monkeypatch
):
    # The two programs' order of FD and the orbit differs, and has its own tests.
    monkeypatch.setattr(par_tim, "fd_before_orbit", lambda model, toas: np.zeros(len(toas)))
    from pint.models.tcb_conversion import convert_tcb_tdb

    model = copy.deepcopy(narrow_objects[0])
    convert_tcb_tdb(model, backwards=True)
    model.T0.value += 6.55e-5 / 86400  # the offset of TDB, which tempo2 has and PINT leaves out
    model.UNITS.value = "TDB"  # PINT writes no other
    par = re.sub(r"UNITS.*\n", units + "TRACK -2\nEPHVER 5\n", model.as_parfile(include_info=False))
    par = re.sub(r"BINARY.*", "BINARY T2", par).replace("-fe L-wide", "-j L-wide")
    par = re.sub(r"DMX\w*_0001 .*\n", "", par) if units else par
    lines = [
        re.sub(r"-fe (\S+)", r"-cal -j \1 -j all -fe \1", line) + " -end"
        for line in narrow.with_suffix(".tim").read_text().splitlines()[1:]
    ]
    (tmp_path / "tims").mkdir()
    first = ["FORMAT 1", *lines[:50], "TIME 0.3", f"C{lines[0]}", "END", lines[1]]
    (tmp_path / "tims/one.tim").write_text("\r\n".join(first), encoding="utf-16")
    rest = [f" simulated{line} -addsat -1" for line in lines[50:]]
    tim = "\n".join(["FORMAT 1", "MODE 1", "INCLUDE tims/one.tim", "TIME 1", *rest])
    pulsar, notes = read(tmp_path, par, tim)
    (expected,) = pf.read_pulsars(narrow_objects)
    np.testing.assert_allclose(pulsar.residuals, expected.residuals, atol=1e-8)
    for text in "TCB to TDB", "T2 was converted to DD", "TRACK -2", "no value", "starts with C":
        assert text in notes
    assert ("no UNITS line" in notes) == (not units)
    assert input_files(tmp_path)[2:] == [tmp_path / "tims/one.tim"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("UNITS               TDB", "UNITS TCB", "far above their errors.*write UNITS TDB"),
        ("61.485476554", "61.48549", "far above their errors.*phase connection is lost"),
        ("DE421", "DE430", r"DE430 cannot be downloaded.*offline.*de430\.bsp"),
        ("BIPM2019", "BIPM2015", r"clock file tai2tt_bipm2015\.clk is missing.*offline"),
        (" gbt ", " wsrt ", r"clock file wsrt2gps\.clk is missing; \S+clock, .*lacks it"),
        ("F0 ", "C F0 ", "no F0 line"),
        (" 21.71 ", " 21,71 ", r"a\.tim, line 2: a TOA is"),
        (" 21.71 ", " 0 ", r"a\.tim, line 2: .*error above zero"),
        ("FORMAT 1", "INCLUDE a.tim", "includes itself"),
        ("223.9", "much", r"a\.par, line 8: DM has 'much'"),
    ],
)
def test_a_fault_gets_one_line_with_its_cause(simple, tmp_path, old, new, message):
    assert old in "".join(simple)
    with pytest.raises(pf.InputError, match=message) as caught:
        read(tmp_path, *(text.replace(old, new) for text in simple))
    assert "\n" not in str(caught.value)


def test_frozen_dmx_gets_a_note_and_a_fitted_start_cuts(simple, simple_pulsar, tmp_path):
    window = "DMX_0001 0.001 0\nDMXR1_0001 53400\nDMXR2_0001 53700\nSTART 53500 1\n"
    pulsar, notes = read(tmp_path, simple[0] + window, simple[1])
    assert "DMX are frozen" in notes
    assert pulsar.toas.size == np.sum(simple_pulsar.toas > 53500 * 86400) < simple_pulsar.toas.size


def test_free_and_ephem_do_what_an_edit_of_the_par_file_does(simple, tmp_path):
    window = "DMX_0001 0.001 {0} 1e-4\nDMXR1_0001 53400\nDMXR2_0001 53700\n"
    window += "JUMP MJD 53800 53900 1e-6 {0}\n"
    edited, _ = read(tmp_path, simple[0].replace("DE421", "DE440") + window.format(1), simple[1])
    par = simple[0].replace("DE421", "DE430") + window.format(0)
    pulsar, notes = read(tmp_path, par, simple[1], ephem="de440", free="dmx,JUMP")
    np.testing.assert_array_equal(pulsar.residuals, edited.residuals)
    np.testing.assert_array_equal(pulsar.design_matrix, edited.design_matrix)
    assert "frozen" not in notes
    assert "--free DMX" in read(tmp_path, par, simple[1], ephem="DE440")[1]
    with pytest.raises(pf.InputError, match=r"DE430 cannot be downloaded.*--ephem"):
        read(tmp_path, par, simple[1])
    with pytest.raises(pf.InputError, match="no par file has a parameter DXM"):
        read(tmp_path, *simple, free=["DXM"])
    convert(pairs_in([tmp_path / "a.par"])[0], tmp_path / "a.feather")
    with pytest.raises(pf.InputError, match="converted without this --ephem"):
        pf.read_pulsars(tmp_path / "a.feather", ephem="DE440")
    with pytest.raises(pf.InputError, match="these data have none"):
        pf.read_pulsars(observed(0, WHITE), free=["DMX"])


def test_a_releases_clock_is_used_and_its_end_noted_if_that_matters(simple, tmp_path):
    def with_clock(*rows):
        (tmp_path / "clockfiles/pks2gps.clk").write_text("\n".join(["# UTC(PKS) UTC(GPS)", *rows]))
        return read(tmp_path / "data", simple[0], simple[1].replace(" gbt ", " pks "))

    (tmp_path / "clockfiles").mkdir()
    with pytest.MonkeyPatch.context() as patch:  # these TOAs are not from Parkes
        patch.setattr(par_tim, "excess_scatter", lambda timing: ("", np.array([True])))
        steady, notes = with_clock("50000 1e-6", "53800 1e-6", "53900 1e-6")
        assert "came with the data" in notes
        assert "outside" not in notes
        drifting, notes = with_clock("50000 1e-6", "53800 1e-6", "53900 3e-6")
    late = steady.toas > 53900 * 86400
    assert re.search(rf"ends at MJD 53900, and {late.sum()} TOA.s. from MJD .* 1.8 us off", notes)
    change = drifting.residuals - steady.residuals
    assert change[late] - change[0] == pytest.approx(2e-6, rel=0.01)
    assert input_files(tmp_path / "data")[-1] == tmp_path / "clockfiles/pks2gps.clk"


def test_commands_carry_into_and_out_of_an_include_as_in_pint(simple, tmp_path):
    toas = simple[1].splitlines(keepends=True)[1:]
    (tmp_path / "part.txt").write_text("".join(["FORMAT 1\nTIME 2e-5\nEMAX 40\n", *toas[20:40]]))
    tim = "".join(["FORMAT 1\n", *toas[:20], "EFAC 2\nEQUAD 30\nINCLUDE part.txt\n", *toas[40:]])
    pulsar, _ = read(tmp_path, simple[0], tim)
    pints = with_pint.verdict_of(*by_pint(tmp_path / "a.par"))
    np.testing.assert_allclose(pulsar.errors, pints.errors)
    np.testing.assert_allclose(np.diff(pulsar.residuals), np.diff(pints.residuals), atol=1e-9)


def test_each_pulsar_gets_its_own_ephemeris(simple, simple_pulsar, tmp_path):
    other, _ = read(tmp_path, simple[0].replace("DE421", "DE440"), simple[1])
    assert np.ptp(other.residuals - simple_pulsar.residuals) > 1e-8
    np.testing.assert_array_equal(read(tmp_path, *simple)[0].residuals, simple_pulsar.residuals)


@pytest.mark.slow
def test_convert_names_an_unreadable_pulsar_and_keeps_the_others(simple, simple_pulsar, tmp_path):
    written(tmp_path / "in", "good", *simple)
    bad = simple[0].replace("1748-2021E", "../bad")
    written(tmp_path / "in", "bad", bad, simple[1].replace(" gbt ", " wsrt "))
    (tmp_path / "in/lone.par").write_text(simple[0].replace("1748-2021E", "lone"))
    env = ENVIRONMENT | {key: os.environ[key] for key in ("XDG_CACHE_HOME", pint_files.OFFLINE)}
    output = run(tmp_path, "ptafstat", "convert", "in", "--out", "out", ok=False, env=env)
    assert re.search(r"2 of 3 pulsars.*\n.*bad\.par.*wsrt2gps.*\n.*lone\.par", output)
    (feather,) = (tmp_path / "out").iterdir()
    assert f_of(pf.read_pulsars(feather)[0]) == pytest.approx(f_of(simple_pulsar), rel=1e-9)
    again = run(tmp_path, "ptafstat", "convert", "in/good.par", "--out", "out", env=env)
    assert "1 of them from before" in again


def test_without_pint_one_line_says_what_to_install(tmp_path, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(pint_files.metadata, "version", absent)
    with pytest.raises(pf.InputError, match="pip install pint-pulsar"):
        read(tmp_path, "PSR A\nF0 1\n", "FORMAT 1\ntoa 1400 55000.1 1 ao\n")


@pytest.mark.parametrize(
    "layout",
    [
        {"A.par": "A.tim", "B_v1.gls.par": "B_v1.tim", "B_v1.wb.gls.par": "B_v1.wb.tim"},
        {"par/A_PINT_2022.nb.par": "tim/A_PINT_2021.nb.tim", "par/Aao_PINT.par": "tim/Aao_P.tim"},
        {"J0030+0451.par": "sims_2e-08J0030+0451_x.tim", "B1937+21.par": "sims_2e-08B1937+21.tim"},
        {"A/A.par": "A/A_all.tim", "B/model.par": "B/toas.tim"},
    ],
)
def test_par_files_find_their_tim_files(tmp_path, layout):
    for name in *layout, *layout.values():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert dict(pairs_in([tmp_path])) == {tmp_path / p: (tmp_path / t,) for p, t in layout.items()}


def test_a_releases_spare_par_files_are_skipped_with_a_note(tmp_path):
    for name in "A/A.par", "A/A_all.tim", "A/A2.par", "template.par", "dm/A.old.par", "dm/B.par":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    with pytest.warns(UserWarning, match=r"skipped: template\.par, A2\.par, A\.old\.par"):
        assert pairs_in([tmp_path]) == [(tmp_path / "A/A.par", (tmp_path / "A/A_all.tim",))]
    (tmp_path / "A/A2.par").rename(tmp_path / "A/new.par")
    with pytest.warns(UserWarning, match=r"skipped: new\.par"):
        assert len(pairs_in([tmp_path / "A"])) == 1
    (tmp_path / "B").mkdir()
    (tmp_path / "B/B.par").write_text("PSR B\nF0 1\n")
    with pytest.raises(pf.InputError, match=r"B\.par: this par file has no tim file"):
        pf.read_pulsars(tmp_path)


def test_other_fits_of_the_same_toas_are_skipped_with_a_note(tmp_path):
    for name in "A.par", "A.tim", "A.kop.par", "A_old.tim":
        (tmp_path / name).touch()
    with pytest.warns(UserWarning, match="skipped|not read") as caught:
        assert pairs_in([tmp_path]) == [(tmp_path / "A.par", (tmp_path / "A.tim",))]
    assert [str(each.message).split()[-1] for each in caught] == ["A.kop.par", "A_old.tim"]


def test_several_tim_files_are_joined_unless_they_are_versions_of_one(simple, tmp_path):
    par, one, two = (tmp_path / name for name in ("A_PINT.par", "A_PUPPI.tim", "A_GUPPI.tim"))
    first, *toas = simple[1].splitlines(keepends=True)
    par.write_text(simple[0])
    one.write_text("".join([first, *toas[:30]]))
    two.write_text("".join([first, *toas[30:]]))
    assert pf.read_pulsars(tmp_path)[0].toas.size == len(toas)
    assert pairs_in([par, two]) == [(par, (two,))]
    with pytest.raises(pf.InputError, match="belongs to no par file"):
        pairs_in([one])
    two.write_text(simple[1])
    with pytest.raises(pf.InputError, match=r"A_GUPPI\.tim and A_PUPPI\.tim hold the same"):
        pf.read_pulsars(tmp_path)
    one.write_text("INCLUDE A_GUPPI.tim")
    assert pairs_in([tmp_path]) == [(par, (one,))]


@pytest.mark.slow
def test_two_releases_are_read_under_one_ephemeris_and_clock(examples, tmp_path):
    def release(name, half, ephemeris, clock):
        def keep(index, mjd):
            return index % 3 == 0 and mjd // 30 % 12 == 6 * half

        par, tim = trimmed(examples, f"{B1855}.gls.par", f"{B1855}.tim", keep)
        par = re.sub(r"(?m)^CLK.*", f"CLK {clock}", par.replace("DE421", ephemeris))
        return written(tmp_path / name, "B1855+09", par, tim).parent

    new, old = release("new", 0, "DE440", "TT(BIPM2019)"), release("old", 1, "DE421", "TT(TAI)")
    with warnings.catch_warnings(record=True, action="always") as notes:
        (pulsar,) = pf.read_pulsars([new, old], raw_errors=True)
    said = " ".join(str(note.message) for note in notes)
    assert "all are read with DE440" in said
    assert "may differ in ephemeris" not in said
    redone = release("redone", 1, "DE440", "TT(BIPM2019)")
    (expected,) = pf.read_pulsars([new, redone], raw_errors=True)
    np.testing.assert_array_equal(pulsar.residuals, expected.residuals)
