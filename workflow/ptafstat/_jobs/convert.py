"""Keep one pulsar's par and tim files as a feather file, since PINT is slow to read them."""

from pathlib import Path

from ptafstat._reading.timing.overrides import Overrides
from ptafstat._reading.timing.par_files import ParTim
from ptafstat._storing.converting import convert


def run(par: Path, tims: list[Path], feather: Path, ephem: str | None, free: list[str]) -> None:
    # Its notes are in the file, and a search repeats them.
    convert(ParTim(par, tuple(tims)), feather, Overrides.of(ephem, free))
