"""Compare releases with tempo2 or PINT: envs/run python benchmarks/releases.py FOLDER [NAME...]

FOLDER holds their repositories. PTAFSTAT_PINT_FILES and TEMPO2 must be set (docs/tempo2.md).
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ptafstat._errors import InputError
from ptafstat._files.timing.overrides import Overrides
from ptafstat._files.timing.par_files import ParTim, pairs_in
from ptafstat._files.timing.par_tim import read_par_tim
from ptafstat._files.timing.tempo2.par import read_par

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from with_pint import by_pint, verdict_of
from with_tempo2 import gap, runtime, tempo2

# The folders of each, and the patterns there of the files, if it takes more than the folder.
RELEASES = {
    "ppta": ("PPTA-DR3/analysis_codes/data/all", ["."]),
    "ppta_dr2": ("ppta_dr2_ephemerides/publish_collection_refit/dr2", ["."]),
    "inpta": ("InPTA.DR2", ["."]),
    "epta": ("EPTADR2_tutorial/data/EPTA_DR2/DR2*", ["."]),
    "challenge": ("mdc2/group*/dataset*", ["."]),
    "viper": ("VIPER_SummerSchool", ["mdc2/*.par", "results*/*.tim"]),
    "narrowband": ("pint_pal/tests", ["results/J0605*.nb.par", "tim/J0605*.nb_excise.tim"]),
    "wideband": ("pint_pal/tests", ["results/J0605*.wb.par", "tim/J0605*.wb_excise.tim"]),
}
MOST_TOAS = 600
CLOCKS = (
    "gps2utc pks2gps gmrt2gps eff2gps effix2gps leap2effix jb2gps jbroach2jb jbdfb2jb "
    "jbmk2roach2jbroach ncy2gps ncyobs2obspm obspm2gps wsrt2gps tai2tt_bipm2015 tai2tt_bipm2018 "
    "tai2tt_bipm2020 tai2tt_bipm2021 tai2tt_bipm2023"
)
GMRT = "1657059.36 5797913.14 2073026.71 GMRT gmrt"  # PINT's. tempo2's is 750 m off
_TOA = re.compile(r"\s*[^C#\s]\S*\s+\S+\s+\d{5}\.\d+\s")


def thinned(pair: ParTim, folder: Path) -> ParTim:
    """A copy with every so many TOAs, and all other lines."""
    texts = {tim: tim.read_text(errors="replace").split("\n") for tim in pair.tim_files()}
    step = (
        1 + sum(bool(_TOA.match(line)) for lines in texts.values() for line in lines) // MOST_TOAS
    )
    for tim, lines in texts.items():
        kept = (line for i, line in enumerate(lines) if i % step == 0 or not _TOA.match(line))
        (copy := folder / tim.relative_to(pair.tims[0].parent)).parent.mkdir(exist_ok=True)
        copy.write_text("\n".join(kept))
    for file in pair.par, *pair.clock_files():
        shutil.copy(file, folder)
    return ParTim(folder / pair.par.name, tuple(folder / tim.name for tim in pair.tims))


def compare(pair: ParTim, judge: Path) -> tuple[float, str]:
    """The rms difference in ns after the fit, and a line on it."""
    if not pair.tims:
        raise InputError("its tim file is missing")
    if read_par(pair.par).by_pint:
        timing, verdict = read_par_tim(pair), verdict_of(*by_pint(pair.par, *pair.tims))
        found = gap(timing.residuals, timing.errors, timing.design_matrix, verdict)
        return found.residuals * 1e9, f"{found.residuals * 1e9:.1f} ns in {timing.toas.size} TOAs"
    with tempfile.TemporaryDirectory() as scratch:
        small = thinned(pair, Path(scratch))
        timing = read_par_tim(small, Overrides("DE440"))
        # The par file again, with what today's tempo2 needs to read it as it was meant.
        series = "\nDM_SERIES POLY" * any("POLY is assumed" in note for note in timing.notes)
        small.par.write_text(f"{small.par.read_text()}\nEPHEM DE440{series}\n")
        verdict = tempo2(small.par, small.tims[0], judge)
    entries, errors = timing.noise_dictionary or {}, timing.errors
    assert timing.backends is not None
    errors = errors * [entries.get(f"{timing.name}_{each}_efac", 1) for each in timing.backends]
    if len(errors) != len(verdict.errors):
        return np.inf, f"{len(errors)} TOAs, where tempo2 has {len(verdict.errors)}"
    verdict = verdict._replace(design=verdict.design[:, verdict.priors == 0])  # less its noise
    found = gap(timing.residuals, errors, timing.design_matrix, verdict)
    odd = [note for note in timing.notes if "outside it" in note or "TAYLOR is" in note]
    return found.residuals * 1e9, (
        f"{found.residuals * 1e9:.1f} ns, errors {found.errors:.0e}, span {found.span:.0e}, "
        f"columns {found.columns:+d} {'; '.join(odd)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(RELEASES)}; all by default")
    parser.add_argument("--only", default="", help="a pattern for the par files' paths")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    public = Path(os.environ["PTAFSTAT_PINT_FILES"], "T2runtime/clock")
    for name in arguments.names or RELEASES:
        folders, patterns = RELEASES[name]
        for folder in sorted(arguments.folder.glob(folders)):
            pairs = pairs_in(folder / pattern for pattern in patterns)
            if not (pairs := [pair for pair in pairs if re.search(arguments.only, str(pair.par))]):
                continue
            with tempfile.TemporaryDirectory() as scratch:
                clocks = [file for file in public.iterdir() if file.stem in CLOCKS.split()]
                judge = runtime(Path(scratch), clocks + pairs[0].clock_files())
                sites = judge / "observatory/observatories.dat"
                sites.write_text(re.sub(r".*GMRT\s+gmrt.*", GMRT, sites.read_text()))
                gaps = []
                for pair in pairs:
                    try:
                        size, line = compare(pair, judge)
                        gaps.append(size)
                    except InputError as error:
                        line = str(error)
                    print(f"  {pair.stem}: {line}", flush=True)
            print(
                f"{folder.relative_to(arguments.folder)}: {len(gaps)} of {len(pairs)} read, "
                f"{sum(size < 20 for size in gaps)} within 20 ns, median {np.median(gaps):.1f} ns, "
                f"largest {max(gaps):.1f} ns"
            )


if __name__ == "__main__":
    main()
