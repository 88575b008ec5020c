"""Every site and its clock against tempo2, and public clock files that change."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import ptafstat as pf
from ptafstat._files.storing.converting import convert_all
from ptafstat._files.timing import par_tim, pint_files
from ptafstat._files.timing.feather import own_metadata
from ptafstat._files.timing.overrides import AS_WRITTEN
from with_tempo2 import runtime, tempo2

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PAR = """PSRJ A\nRAJ 5:00:00\nDECJ 10:00:00\nF0 1 1\nF1 0 1\nPEPOCH 56000\nDM 0\nEPHVER 5
UNITS TDB\nEPHEM DE440\nCORRECT_TROPOSPHERE N\nNE_SW 0\nCLK TT(TAI)\n"""
# The public files that have another name or format than tempo2's.
RENAMED = {
    "gbt2gps": "time_gbt.dat", "ao2gps": "time_ao.dat", "vla2gps": "time_vla.dat",
    "gb1402nist": "time_gb140.dat", "gb8532nist": "time_gb853.dat",
    "mk2utc": "mk2utc_observatory.clk",
}  # fmt: skip
FAST_CLOCK = 3e-6
# Those of docs/tempo2.md: by at most how many ns a site departs from tempo2.
DEPARTURES = {"gmrt": 2600, "eff": 12, "fast": 3010, "obspm": 2100}
# A satellite; a place that tempo2 lists twice, once with its coordinates swapped.
NOT_TRIED = {"STL_BAT", "lapalma", "p"}


def clock_text(name, header, values):
    rows = zip((55000, 55900, 56100, 56400), values, strict=True)
    if name.endswith(".clk"):
        return header + "\n" + "".join(f"{day} {value:.12f}\n" for day, value in rows)
    start = "   MJD       EECO-REF    NIST-REF NS      DATE    COMMENTS\n=========\n"
    return start + "".join(f"{day:9.2f}{0:12.3f}{value * 1e6:12.3f} 1\n" for day, value in rows)


def put_public(folder, name, header, values):
    file = folder / ("T2runtime" if name.endswith(".clk") else "tempo") / "clock" / name
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(clock_text(name, header, values))


def codes_of_tempo2(shared):
    """Each name, code and alias, with the code of its site."""
    rows = map(str.split, (shared / "observatory/observatories.dat").read_text().splitlines())
    codes = {word: row[4] for row in rows if row and "#" not in row[0] for word in row[3:5]}
    for line in (shared / "observatory/aliases").read_text().splitlines():
        site, *aliases = line.partition("#")[0].split() or [""]
        codes |= dict.fromkeys(aliases, site)
    return {word: code for word, code in codes.items() if word not in NOT_TRIED}


@pytest.mark.slow
@pytest.mark.usefixtures("offline_pint")
@pytest.mark.parametrize("clocks_are", ["public", "the release's"])
def test_every_site_of_tempo2_agrees_with_it(tmp_path, monkeypatch, clocks_are):
    """Each of its observatories' clock files is given new values, of microseconds."""
    if "TEMPO2" not in os.environ:
        pytest.skip("TEMPO2 does not name tempo2's folder; see envs/tempo2")
    shared, rng = Path(os.environ["TEMPO2"]), np.random.default_rng(0)
    public, own = tmp_path / "public", tmp_path / "data/clock"
    own.mkdir(parents=True)
    for file in sorted(shared.glob("clock/*.clk")):
        header = file.read_text(errors="replace").partition("\n")[0]
        is_early = file.stem in ("ao2nist", "vla2nist", "jbafb2utc", "obspm2utc", "jb422jbafb")
        if file.stem.startswith(("gps", "tai", "utc", "ptb", "pks2t", "pks2a")) or is_early:
            continue
        is_blank = file.stem in ("ncy2gps", "nist2utc", "jbmk2dfb2jbdfb", "jbmk2roach2jbroach")
        values = rng.uniform(-2e-6, 2e-6, 4).round(9) * (not is_blank)
        (own / file.name).write_text(clock_text(file.name, header, values))
        put_public(public, RENAMED.get(file.stem, file.name), header, values)
    put_public(public, "gps2utc.clk", "# UTC(GPS) UTC(USNO)", [0] * 4)
    put_public(public, "time_fast.dat", "", [FAST_CLOCK] * 4)
    for name in "jbafb2utc.clk", "jb422jbafb.clk":  # for earlier dates than these
        (public / "T2runtime/clock" / name).write_text("# A B\n40000 0\n40001 0\n")
    judge = runtime(tmp_path / "judge", [*own.iterdir(), public / "T2runtime/clock/gps2utc.clk"])
    if clocks_are == "public":
        shutil.rmtree(own)
    else:  # under names that nothing knows, and in place of public ones that would be wrong
        for file in list(own.iterdir()):
            file.rename(own / f"my_{file.name}")
            put_public(public, RENAMED.get(file.stem, file.name), "# A B", [9e-6] * 4)
    monkeypatch.setenv(pint_files.OFFLINE, str(public))
    monkeypatch.setattr(par_tim, "excess_scatter", lambda timing: ("", np.array([True])))

    codes = codes_of_tempo2(shared)
    toas = [(word, 55950.25 + day + rng.random()) for word in codes for day in (0, 200)]
    (par := own.with_name("a.par")).write_text(PAR)
    lines = (f"x{i} 1400 {date:.12f} 1 {word}\n" for i, (word, date) in enumerate(toas))
    (tim := par.with_suffix(".tim")).write_text("FORMAT 1\n" + "".join(lines))
    gaps = pf.read_pulsars(par)[0].residuals - tempo2(par, tim, judge, fit=False).residuals
    gaps = (gaps - gaps[0] + 0.5) % 1 - 0.5  # the period is 1 s
    each = zip(toas, abs(gaps - np.median(gaps)) * 1e9, strict=True)
    apart = {codes[word] for (word, _), gap in each if gap > DEPARTURES.get(codes[word], 10)}
    assert len(codes) > 250
    assert not apart
    fast = [
        gap for (word, _), gap in zip(toas, gaps - np.median(gaps), strict=True) if word == "fast"
    ]
    assert fast == pytest.approx([FAST_CLOCK] * 2, abs=1e-8)


@pytest.fixture
def parkes(tmp_path, offline_pint, monkeypatch):
    """Converts TOAs that end at MJD 56300, and says whether that was needed."""
    monkeypatch.setattr(par_tim, "excess_scatter", lambda timing: ("", np.array([True])))
    (tmp_path / "a.par").write_text(PAR)
    toas = "".join(f"x 1400 {day}.1 1 pks\n" for day in range(55100, 56301, 100))
    (tmp_path / "a.tim").write_text("FORMAT 1\n" + toas)
    put_public(tmp_path / "public", "gps2utc.clk", "# UTC(GPS) UTC(USNO)", [0] * 4)

    def converted():
        paths = [tmp_path / "a.par"]
        (outcome,) = convert_all(paths, tmp_path / "out", lambda count: bool, AS_WRITTEN)
        assert not outcome.failure
        return not outcome.was_current, pf.read_pulsars(tmp_path / "out")[0].residuals

    return converted


def test_a_cached_clock_is_fetched_anew_once_toas_pass_its_end(parkes, tmp_path, monkeypatch):
    from astropy.utils import iers
    from pint.observatory import global_clock_corrections

    public, header = tmp_path / "public", "# UTC(PKS) UTC(GPS)"
    monkeypatch.delenv(pint_files.OFFLINE)
    mirrors = [f"{public.as_uri()}/"]  # a folder stands in for the repository's server
    monkeypatch.setattr(global_clock_corrections, "global_clock_correction_url_mirrors", mirrors)
    (file := public / "T2runtime/clock/pks2gps.clk").write_text(f"{header}\n55000 0\n56100 0\n")
    with iers.conf.set_temp("auto_download", False):
        pint_files._refreshed.cache_clear()
        _, before = parkes()
        assert not parkes()[0]
        file.write_text(f"{header}\n55000 0\n56100 0\n56400 3e-6\n")
        pint_files._refreshed.cache_clear()  # as in the next run
        was_needed, after = parkes()
    assert was_needed
    assert np.ptp(after - before) == pytest.approx(2e-6, rel=0.01)


def test_convert_sees_a_change_in_the_offline_folder(parkes, tmp_path, monkeypatch):
    monkeypatch.setenv(pint_files.OFFLINE, str(public := tmp_path / "public"))
    for last, is_new in (0, True), (0, False), (1e-6, True):
        put_public(public, "pks2gps.clk", "# UTC(PKS) UTC(GPS)", [0, 0, 0, last])
        assert parkes()[0] == is_new
    assert own_metadata(tmp_path / "out/A.feather")["pint_version"] == pint_files.require_pint()
    # Jobs that run at once would race to fill astropy's cache.
    assert not list(Path(os.environ["XDG_CACHE_HOME"]).rglob("contents"))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("_LONGDOUBLE_STEP", 1e-40, "long double.*convert on Linux"),
        ("_OLDEST_PINT", "99", "99 or later"),
    ],
)
def test_a_machine_that_would_give_wrong_residuals_is_refused(monkeypatch, name, value, message):
    monkeypatch.setattr(pint_files, name, value)
    with pytest.raises(pf.InputError, match=message):
        pint_files.require_pint()
