"""Keep one pulsar's par and tim files as a feather file, since PINT is slow to read them."""

from pathlib import Path

from ptafstat._files.storing.converting import convert
from ptafstat._files.timing.overrides import Overrides
from ptafstat._files.timing.par_files import ParTim


def run(par: Path, tims: list[Path], feather: Path, overrides: Overrides) -> None:
    # Its notes are in the file, and a search repeats them.
    convert(ParTim(par, tuple(tims)), feather, overrides)
