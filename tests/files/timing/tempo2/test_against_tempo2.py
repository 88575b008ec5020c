"""Seeded par and tim files over the table of tempo2's lines, with tempo2 itself as the judge."""

import os
import re
import warnings
import zlib
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pytest

import ptafstat as pf
from made_up import covariance_of
from ptafstat._files.timing import par_tim
from ptafstat._files.timing.tempo2 import table
from ptafstat._files.timing.tempo2.par import line_of
from with_tempo2 import gap, runtime, tempo2

# Most parameters are frozen, since a fit would hide a wrong value.
PULSAR = """PSRJ J1730-2304; RAJ 17:30:21.66; DECJ -23:04:31.1; F0 123.110287 1; F1 -3.05e-16 1
PEPOCH 56000; DM 49.62; EPHVER 5; EPHEM DE440; UNITS TCB"""
ECLIPTIC = "-RAJ; -DECJ"
MOVING = "PMRA -9; PMDEC -35; PX 2.5"
KEPLER = "PB 12.3!; A1 9.2!; T0 55990.2!; ECC 0.17!; OM 276!"
DRIFTS = "PBDOT 2e-12!; XDOT 3e-14!; OMDOT 0.002!; GAMMA 2e-5!"
CIRCLE = "PB 1.53!; A1 1.9!; TASC 55990.2!; EPS1 2e-6!; EPS2 -7e-6!"
SHAPIRO = "M2 0.3!; SINI 0.97!"
LONGITUDES = {"pks": 148.3, "eff": 6.9, "AXIS": 0, "@": 0}
NODES = "; ".join(f"DMOFF {54900 + 400 * i} {(-1) ** i * 3e-4 * i} 1e-4" for i in range(7))


class Case(NamedTuple):
    """Lines are parted by semicolons. `-KEY` takes one out, and `!` is tried frozen and fitted."""

    par: str = ""
    commands: str = ""  # spread over the tim file. One that starts with > is in an included file
    flags: str = ""  # for a third of the TOAs each
    site: str = "pks"


CASES = {
    "defaults": Case("-UNITS"),
    "tdb": Case("UNITS TDB; TIMEEPH FB90; DILATEFREQ N; PLANET_SHAPIRO N; CORRECT_TROPOSPHERE N"),
    "tdb_dilated": Case("UNITS TDB; TIMEEPH IF99; DILATEFREQ Y; PLANET_SHAPIRO -1; IPM 0"),
    "tcb_undilated": Case("UNITS SI; DILATEFREQ N; DM 300; CLK TT(BIPM2019); NE_SW 9; NE_SW 7!"),
    "tempo1": Case("TEMPO1; T2CMETHOD IAU2000B; SOLARN0 6; CLK UNCORR; EPHEM DE421"),
    "ephver2": Case(f"{ECLIPTIC}; ELONG 263.1; ELAT 5.2; EPHVER 2; NE_SW 2"),
    "barycentre": Case(site="@"),
    "made_up_site": Case("CLK TT(BIPM2019)", site="AXIS"),
    "clock_end": Case(site="eff"),
    "clock_chain": Case("CLK_CORR_CHAIN pks2gps.clk gps2utc.clk utc2tai.clk tai2tt_tai.clk"),
    "fd_and_orbit": Case(f"BINARY ELL1; {CIRCLE}; -PB; PB 0.3; FD1 -2e-3!; FD2 4e-4; DM001 1e-4"),
    "harmless": Case(
        "TZRMJD 56000.1; TZRFRQ 1400; TZRSITE pks; REFPHS TZR; TRES 1.2; NTOA 9; CHI2R 1.1 50; "
        "NSPAN 60; MODE 0; NITS 1; IBOOT 0; TNsubtractPoly 1; addTNGlobalEQ -5; BP 1; DTHETA 1; "
        "TNDMFLog_factor 2; TNChromFLog_factor 2; TZRFREQ 1400; TSPAN 60; WEIGHT 1; ROBUST 0; "
        "CONSTRAINT_EFACTOR 1e3; BPP 1; "
        "TNRedFLog_factor 2; SWM 0; TNRedFLow 0; START 56000; FINISH 56100; NOTRACK; OTHER 3",
        "MODE 1; PROFILE_DIR here; INFO 3; TRACK 5; ZAWGT",
        "-dm 49.62 -dme 0.01",
    ),
    "spin": Case("F1 -3e-16 2; F3 2e-35!; F2 1e-27 2 1e-28; F4 1e-44 3e-45; POSEPOCH 56000 1"),
    "period": Case("-F0; -F1; P0 0.0081227980566725 1; P1 2.1D-5 1"),
    "equatorial": Case(
        "RAJ 17:30:21.66!; DECJ -23:04:31.1!; PMRA 20!; PMDEC -5!; PX 2!; POSEPOCH 55000"
    ),
    "ecliptic": Case(f"{ECLIPTIC}; LAMBDA 263.1!; BETA 5.2; PMLAMBDA 20!; PMBETA 9!"),
    "glitch": Case(
        "GLEP_1 56100; GLPH_1 0.1!; GLF0_1 2e-9!; GLF1_1 -1e-18!; GLF2_1 1e-27!; GLF0D_1 1e-9!; "
        "GLTD_1 200!"
    ),
    "taylor": Case("DM 49.62!; DM1 1e-4!; DM3 2e-4!; DMEPOCH 55500; DM_SERIES TAYLOR"),
    "poly": Case("DM2 1e-4!; DM3 2e-5; DM_SERIES POLY; DM_S1YR 3e-4!; DM_C1YR -2e-4!"),
    "averaged": Case("AVERAGERES -f 1"),
    "dmx": Case(
        "DMX_1 1e-3!; DMXR1_1 55000; DMXR2_1 55900; DMXR1_0002 56000; DMXR2_0002 56100; "
        "DMX_0003 -2e-3!; DMXR1_0003 55700; DMXR2_0003 56700",
        flags="-dm 49.7; -dmo 0.02",
    ),
    "dmmodel": Case(f"DMMODEL DM 0; {NODES}; CONSTRAIN DMMODEL"),
    "dmmodel_fitted": Case("DMMODEL 49.621 1; " + NODES.replace("DMOFF", "_DM")),
    "chromatic": Case("CM 1e-6!; CM1 3e-7!; CM2 -2e-7!; TNChromIdx 4; FD1 2e-5!; FD3 -1e-5!"),
    "chromatic_index": Case("CM1 3e-7; CM3 2e-7; CHROM_INDEX 3; DM_SERIES POLY"),
    "events": Case(
        "EXPEP_1 55600; EXPPH_1 -5e-6!; EXPTAU_1 200!; EXPINDEX_1 -1.5!; EXPEP_2 56500; "
        "EXPPH_2 3e-6; EXPTAU_2 90; GAUSEP_1 56200!; GAUSAMP_1 4e-6!; GAUSSIG_1 150!; "
        "GAUSINDEX_1 -2"
    ),
    "jumps": Case(
        "JUMP -f B 3e-6!; JUMP -f B 2e-6 0; JUMP MJD 55500 56000 1e-3!; JUMP FREQ 800 1000 -4e-6!; "
        "JUMP NAME x1 5e-6!; JUMP -j one 7e-6 0; JUMP -j two; JUMP -F A 9e-6 0; JUMP -f A 1e-6 2",
        flags="-j one -j two; -j two",
    ),
    "telescope": Case("JUMP TEL eff 3e-6!", site="pks eff"),
    "satjump": Case("SATJUMP -f B 0.02!"),
    "fjump": Case("FJUMP -j", flags="-j a; -j b; -j c"),
    "fdjump": Case("FDJUMP1 -f B 2e-5!; FDJUMP2 -f A -1e-5!; FDJUMPDM -j a 2e-3!", flags="-j a"),
    "fdjump_linear": Case("FDJUMP_SCALE LINEAR; FDJUMP1 -f B 2e-5!; FDJUMP3 -f A -1e-6!"),
    "bt": Case(f"BINARY BT; {KEPLER}; {DRIFTS}; M2 0.3; SINI 0.9"),
    "btx": Case(f"BINARY BTX; {KEPLER}; -PB; FB0 9.4e-7!; FB1 1e-21!"),
    "dd": Case(f"BINARY DD; {KEPLER}; {DRIFTS}; {SHAPIRO}; EDOT 2e-15!; H3 1e-6; KOM 30"),
    "dd_scaled": Case(f"BINARY DD; {KEPLER}; PBDOT 2.1; XDOT 0.03; EDOT 0.002; M2 -0.2; SINI 0.8"),
    "ddh": Case(f"BINARY DDH; {KEPLER}; H3 8e-7!; STIG 0.8!"),
    "ddh_negative": Case(f"BINARY DDH; {KEPLER}; H3 -3e-7!; STIG 0.6!"),
    "ddh_negative_stig": Case(f"BINARY DDH; {KEPLER}; H3 4.6e-6!; STIG -1.5!; A1DOT 2e-14!"),
    "ell1h_negative": Case(f"BINARY ELL1H; {CIRCLE}; H3 -3e-7!; STIG -0.6!"),
    "dds": Case(f"BINARY DDS; {KEPLER}; M2 0.3!; SHAPMAX 3.5"),
    "ddgr": Case(f"BINARY DDGR; {KEPLER}; M2 0.3!; MTOT 1.7!"),
    "ddk": Case(f"BINARY DDK; {KEPLER}; {MOVING}; M2 0.3!; KIN 71!; KOM 93!"),
    "t2_dd": Case(f"BINARY T2; {KEPLER}; {DRIFTS}; {SHAPIRO}; DR 1e-6; DTH 1e-4; A0 1e-6; B0 2e-6"),
    "t2_dds": Case(f"BINARY T2; {KEPLER}; M2 0.3!; SHAPMAX 3.5; H3 1e-6; STIG 0.7"),
    "t2_kopeikin": Case(f"BINARY T2; {KEPLER}; {MOVING}; M2 0.3!; SINI KIN; KIN 71!; KOM 40!"),
    "t2_kopeikin_ecliptic": Case(
        f"BINARY T2; {KEPLER}; {ECLIPTIC}; ELONG 263.1; ELAT 35.2; PMELONG 20; PMELAT -9; PX 6; "
        "M2 0.3; SINI 0.8; KIN 130!; KOM 207!"
    ),
    "t2_ell1_kopeikin": Case(f"BINARY T2; {CIRCLE}; {MOVING}; M2 0.2; SINI KIN; KIN 66!; KOM 350!"),
    "t2_ell1": Case(f"BINARY T2; {CIRCLE}; {SHAPIRO}; EPS1DOT 2e-14!; EPS2DOT 0.03!; H3 1e-6"),
    "t2_ell1_wide": Case("BINARY T2; PB 67.8!; A1 32.3!; TASC 55990!; EPS1 5e-5!; EPS2 -9e-5!"),
    "t2_h4": Case(f"BINARY T2; {CIRCLE}; H3 5e-7!; H4 -7e-7!"),
    "ell1": Case(f"BINARY ELL1; {CIRCLE}; M2 0.2!; SINI 1.01; PBDOT 2e-12!; XDOT 3e-14!; OMDOT 1"),
    "ell1_wide": Case("BINARY ELL1; PB 67.8!; A1 32.3!; TASC 55990!; EPS1 5e-5!; EPS2 -9e-5!"),
    "ell1_fb": Case(f"BINARY ELL1; {CIRCLE}; FB1 1e-21!; FB3 2e-36!; PBDOT 1e-11"),
    "ell1_fb0": Case(f"BINARY ELL1; {CIRCLE}; -PB; FB0 7.5e-6!; PBDOT 1e-11!"),
    "ell1h": Case(f"BINARY ELL1H; {CIRCLE}; H3 7e-7!; STIG 0.9!"),
    "ell1h_h3": Case(f"BINARY ELL1H; {CIRCLE}; H3 7e-7!"),
    "ell1h_harmonics": Case(f"BINARY ELL1H; {CIRCLE}; H3 7e-7; H4 6e-7; NHARM 9; STIG 0.2"),
    "ell1k": Case(f"BINARY ELL1k; {CIRCLE}; {SHAPIRO}; OMDOT 5"),
    "limits": Case("START 55400 1; FINISH 56800 1"),
    "t2_white": Case(
        "T2EFAC -f A 1.5; T2EQUAD -f A 2; T2EQUAD -j a 3; T2EFAC -j b 2",
        "T2EFAC -f B 1.2; GLOBAL_EFAC 1.1; T2EQUAD -f B 0.7",
        "-j a; -j b",
    ),
    "tn_white": Case(
        "TNEF -f A 1.5; TNEQ -f A -5.8; T2EQUAD -f B 3; TNEF -j a 2; TNGlobalEF 1.2; "
        "TNGlobalEQ -6.1; TNSQ -j b -4",
        flags="-j a; -j b -tobs 1800",
    ),
    "errors": Case(commands="EFAC 3; EQUAD 2; >EQUAD 1; SIGMA 4; SIGMA 0; EFLOOR 7; ESET 2"),
    "cuts": Case(commands="EFAC 2; EMAX 3.5; >FMIN 1100; EMIN 2.4; FMAX 2000; SKIP; NOSKIP; END"),
    "time": Case(commands="TIME 0.4; >TIME -1; TIME -0.1", flags="-to 0.2; -addsat -1"),
    "added": Case(flags="-padd 0.3; -radd 2e-3 -padd -0.1; # -radd 1e-5"),
}
NOISE = {
    "red": "TNRedAmp -13; TNRedGam 3; TNRedC 5",
    "red_of_tempo": "RNAMP 0.05; RNIDX -2.5",
    "dm": "TNDMAmp -11; TNDMGam 2; TNDMC 6",
    "chromatic": "TNChromAmp -13; TNChromGam 2; TNChromC 4; TNChromIdx 4",
    "ecorr": "TNECORR -f A 3; ECORR -f B 2",
}
TURNS = ["TRACK -2", "TRACK 500", "PHASE 1", "PHASE in the tim file"]


@pytest.fixture(scope="module")
def judge(outside, tmp_path_factory):
    if "TEMPO2" not in os.environ:
        pytest.skip("TEMPO2 does not name tempo2's folder; see envs/tempo2")
    clocks = sorted(outside.glob("data/clock/T2runtime/clock/*.clk"))
    return runtime(tmp_path_factory.mktemp("tempo2"), clocks)


def parts(text):
    return [part.strip() for part in re.split("[;\n]", text) if part.strip()]


def write_par(path, text, fitted):
    lines = []
    for line in parts(f"{PULSAR}; {text}".replace("!", " 1" if fitted else " 0")):
        key = line.split()[0].lstrip("-")
        if line[0] == "-" or key in re.findall(r"\w+", PULSAR):
            lines = [other for other in lines if other.split()[0] != key]
        lines += [line] * (line[0] != "-")
    path.write_text("\n".join([*lines, ""]))


def write_tim(path, case, seed, shifts):
    """`shifts` has the seconds to add to each TOA, by its name."""
    rng, size = np.random.default_rng(seed), 90
    sites, flags, lines = case.site.split(), [*parts(case.flags), "", "", ""], []
    for i, day in enumerate(np.sort(rng.uniform(55000, 57300, size))):
        # Near the pulsar's transit, but at any hour from the site of simulations.
        sidereal = 280.46 + 360.98564737 * (day - 51544.5) + LONGITUDES[sites[i % len(sites)]]
        hour_angle = rng.uniform(-180, 180) if case.site == "AXIS" else rng.uniform(-20, 20)
        day -= ((sidereal - 262.6 + hour_angle) % 360) / 360.9856
        mjd = Decimal(day) + Decimal(shifts.get(f"x{i}.ar", 0)) / 86400
        lines.append(
            f"x{i}.ar {rng.uniform(600, 3000):.3f} {mjd:.16f} {rng.uniform(1, 2):.3f} "
            f"{sites[i % len(sites)]} -f {'AB'[i // 2 % 2]} {flags[i % 3]}".strip()
        )
    commands = parts(case.commands)
    first, *blocks = np.array_split(np.array(lines), len(commands) + 1)
    rows = ["FORMAT 1", *first]
    for index, (command, block) in enumerate(zip(commands, blocks, strict=True)):
        if command[0] == ">":
            path.with_name(f"{index}.inc").write_text(
                "\n".join(["FORMAT 1", command[1:], *block, ""])
            )
            rows.append(f"INCLUDE {index}.inc")
        else:
            rows += [command, *block]
    path.write_text("\n".join([*rows, ""]))


def made(folder, case, judge, seed, fitted=False):
    """Par and tim files for which tempo2 leaves little."""
    par, tim = folder / "a.par", folder / "a.tim"
    write_par(par, case.par, fitted)
    write_tim(tim, case, seed, {})
    first = tempo2(par, tim, judge, fit=False)
    names = [name.rpartition("/")[2] for name in first.names]
    write_tim(tim, case, seed, dict(zip(names, -first.residuals, strict=True)))
    return par, tim


def read(par):
    with warnings.catch_warnings(action="ignore"):
        return pf.read_pulsars(par)[0]


def assert_agree(par, tim, judge):
    pulsar = read(par)
    found = gap(pulsar.residuals, pulsar.errors, pulsar.design_matrix, tempo2(par, tim, judge))
    assert found.residuals < 20e-9
    assert found.errors < 1e-4  # tempo2 prints five digits
    assert found.span < 0.01
    assert found.columns == 0


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "defaults")) for n in CASES]
)
def test_residuals_errors_and_design_are_tempo2s(name, judge, tmp_path):
    case = CASES[name]
    par, tim = made(tmp_path, case, judge, zlib.crc32(name.encode()))
    assert_agree(par, tim, judge)
    if "!" in case.par:
        write_par(par, case.par, fitted=True)
        assert_agree(par, tim, judge)


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("name", NOISE)
def test_the_covariance_is_that_of_tempo2s_fit(name, judge, tmp_path):
    par, tim = made(tmp_path, Case(), judge, zlib.crc32(name.encode()))
    lines = tim.read_text().splitlines()
    # Some epochs get a second TOA, five turns later.
    for name_, radio, mjd, *rest in map(str.split, lines[1::3]):
        later = Decimal(mjd) + Decimal(5 / 123.110287 / 86400)
        lines.append(" ".join([f"y{name_}", radio, f"{later:.16f}", *rest]))
    tim.write_text("\n".join([*lines, ""]))
    write_par(par, NOISE[name], fitted=False)
    verdict = tempo2(par, tim, judge)
    basis = verdict.design[:, verdict.priors > 0] * verdict.priors[verdict.priors > 0]
    expected = basis @ basis.T
    found = covariance_of(read(par)) - np.diag(verdict.errors**2)
    # tempo2's span is from the observatory's times, and a little longer.
    np.testing.assert_allclose(found, expected, atol=0.01 * expected.max())


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("how", TURNS)
def test_turns_are_counted_as_in_tempo2(how, judge, tmp_path):
    """F0 is wrong by 1.2 turns over the span, so that the nearest pulse will not do."""
    par, tim, lines = tmp_path / "a.par", tmp_path / "a.tim", ["FORMAT 1"]
    for i in range(41):
        turns = i * 400_000_000
        extra = " -pnadd 7" * (i == 20)
        mjd = 55000 + Decimal(turns) / 8640000
        lines += ["PHASE 1"] * (i == 17 and "tim" in how)
        lines.append(f"x{i} 1400 {mjd:.16f} 1 @ -pn {turns - 7 * (i >= 20)}{extra}")
    tim.write_text("\n".join([*lines, ""]))
    if how != "TRACK -2":
        tim.write_text(re.sub(" -pn.*", "", tim.read_text()))
    line = {"PHASE 1": "PHASE 1 55760", "PHASE in the tim file": ""}.get(how, how)
    write_par(par, f"UNITS TDB; F0 100.0000000075 1; F1 0 1; {line}", fitted=False)
    assert np.ptp(read(par).residuals) == pytest.approx(0.012, rel=1e-3)
    assert_agree(par, tim, judge)


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
def test_toas_can_ask_for_fd_after_the_orbit(judge, tmp_path):
    """Those of a later tempo2, made here by taking the change out of the TOAs."""
    par, tim = made(tmp_path, CASES["fd_and_orbit"], judge, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(par_tim, "fd_before_orbit", lambda model, toas: np.zeros(len(toas)))
        after = read(par).residuals
    assert (after - read(par).residuals).std() > 3e-7
    lines = tim.read_text().replace(" 1.", " 0.0").splitlines()[1:]  # precise enough to tell
    moved = (f"{line} -radd {-shift}" for line, shift in zip(lines, after, strict=True))
    tim.write_text("\n".join(["FORMAT 1", *moved, ""]))
    assert read(par).residuals.std() < 1e-9


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
def test_toas_that_tempo2_simulated_past_the_bipms_file_have_no_step(outside, judge, tmp_path):
    (clock := tmp_path / "tai2tt_bipm2019.clk").write_text(
        "# TAI TT(BIPM2019)\n50000 32.1840277\n56500 32.1840277\n"
    )
    clocks = [*outside.glob("data/clock/T2runtime/clock/*.clk"), clock]
    case = Case("CLK TT(BIPM2019)", site="AXIS")
    own = runtime(tmp_path / "own", clocks)
    assert_agree(*made(tmp_path, case, own, 0), own)
    par, _ = made(tmp_path, case, judge, 0)  # under a file that goes on, as real TOAs are
    assert read(par).residuals.std() < 1e-6  # the step would leave 13 us


def test_the_cases_cover_all_that_is_honoured_or_harmless():
    texts = [PULSAR, *NOISE.values(), *TURNS, *(case.par for case in CASES.values())]
    lines = [line_of(line.replace("!", "").split(), "") for text in texts for line in parts(text)]
    commands = " ".join(case.commands for case in CASES.values()) + " FORMAT INCLUDE PHASE"
    flags = " ".join(case.flags for case in CASES.values()) + " -pn -pnadd"
    for rules, used in [
        (table.PAR_LINES, {line.key for line in lines} | {line.written.upper() for line in lines}),
        (table.TIM_COMMANDS, set(re.findall(r"\w+", commands))),
        (table.TIM_FLAGS, set(re.findall(r"-\w+", flags))),
    ]:
        kept = [rule for rule in rules if rule.fate in (table.PINT, table.OWN, table.HARMLESS)]
        names = [name for rule in kept for name in rule.names.split()]
        untried = [
            name
            for name in names
            if not any(map(table.pattern_of(name).fullmatch, used))
            if line_of([name, "-f", "A"], "").key not in used  # another spelling is tried
        ]
        assert not untried
