"""Keep one pulsar's par and tim files as a feather file, since PINT is slow to read them."""

from pathlib import Path

from ptafstat._storing.converting import convert


def run(par: Path, tim: Path, feather: Path) -> None:
    convert(par, tim, feather)  # its notes are in the file, and a search repeats them
