"""Searches of binaries that were added to real data: whether the intervals hold the truth."""

import math
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import healpy
import numpy as np
import pandas as pd

import ptafstat as pf
from ptafstat._physics.binary import H0_PER_STRAIN
from ptafstat._physics.orientation import random_orientation
from ptafstat._physics.pulsar import time_range
from ptafstat._physics.sky import angles, isotropic, separation, unit_vectors
from ptafstat._physics.units import SOLAR_MASS
from timing import print_table

BEST_OF_THE_EPTA = (
    "J0030+0451", "J0613-0200", "J0751+1807", "J1012+5307", "J1022+1001", "J1024-0719",
    "J1600-3053", "J1640+2224", "J1713+0747", "J1744-1134", "J1909-3744", "J1918-0642",
)  # fmt: skip
H0, MASSES_MSUN, FREQUENCIES_HZ = 4e-14, (5e8, 5e9), (8e-9, 26e-9)  # the last two log-uniform
FMAX_NHZ = 30


def read(folders: list[Path]) -> list[pf.Pulsar]:
    files = [file for name in BEST_OF_THE_EPTA for at in folders for file in at.glob(f"{name}.*")]
    return pf.read_pulsars(files)


def with_binary(
    pulsars: list[pf.Pulsar], source: pf.Source, rng: np.random.Generator
) -> list[pf.Pulsar]:
    """It evolves, and its pulsar terms are at distances that are drawn from each pulsar's."""
    source, changed = replace(source, evolve=True, epoch=sum(time_range(pulsars)) / 2), []
    for pulsar in pulsars:
        assert pulsar.distance
        while (distance := rng.normal(*pulsar.distance)) <= 0:
            pass
        wave = source.residuals(pulsar.position, pulsar.toas, distance)
        changed.append(replace(pulsar, residuals=pulsar.residuals + wave))
    return changed


def trial(pulsars: list[pf.Pulsar], number: int, out: Path, **options: Any) -> dict[str, Any]:
    rng = np.random.default_rng([1, number])
    mass, frequency = np.exp(rng.uniform(*np.log([MASSES_MSUN, FREQUENCIES_HZ]).T)).tolist()
    theta, phi = map(float, angles(isotropic(rng, 1)[0]))
    orbit: dict[str, Any] = random_orientation(rng) | {"chirp_mass": mass * SOLAR_MASS}
    source = pf.Source(theta, phi, frequency, H0 / H0_PER_STRAIN, **orbit)
    start = time.process_time()
    record = pf.search(with_binary(pulsars, source, rng), out, fmax_nhz=FMAX_NHZ, **options)
    found, listed = record["candidate"], record["resolved"]
    limits = pd.read_csv(out / "limits.csv").query("low_hz <= @frequency < high_hz")
    row = {
        "finding": record["verdict"]["finding"],
        "measured": found["measured"],
        "peaks": len(listed["sources"]) + len(listed["unresolved"]),
        "limit_holds": bool(limits["h0_95"].item() > H0),
        "cpu_seconds": time.process_time() - start,
    }
    if found["measured"]:
        levels = healpy.read_map(out / "localisation.fits", field=1)
        best = unit_vectors(math.radians(90 - found["dec_deg"]), math.radians(found["ra_deg"]))
        row |= {
            "converged": found["converged"],
            "region_holds": bool(healpy.get_interp_val(levels, theta, phi) <= 0.9),
            "interval_holds": found["h0_05"] < H0 < found["h0_95"],
            "degrees_off": math.degrees(separation(best, unit_vectors(theta, phi))),
            "h0_ratio": found["h0"] / H0,
        }
    print(number, f"{frequency:.3g} Hz, {mass:.2g} Msun:", row, file=sys.stderr, flush=True)
    return row


def main(folders: list[Path] | None, count: int) -> None:
    if not folders:
        raise SystemExit("give the EPTA's feather files' folder as --epta-data")
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as out:
        pulsars = read(folders)
        table = pd.DataFrame([trial(pulsars, number, Path(out)) for number in range(count)])
    measured = table[table["measured"]]
    rows = [
        *((f"`{finding}`", own) for finding, own in table["finding"].value_counts().items()),
        ("With a posterior", len(measured)),
        *((key, measured[key].sum()) for key in ("converged", "region_holds", "interval_holds")),
        *(
            (f"Median {key}", f"{measured[key].median():.2f}")
            for key in ("degrees_off", "h0_ratio")
        ),
        ("Announced twice", (table["peaks"] > 1).sum()),
        ("The limit lies above the truth", table["limit_holds"].sum()),
        ("Median processor time", f"{table['cpu_seconds'].median():.0f} s"),
    ]
    print_table(f"{count} injections in 12 of the EPTA's pulsars", ["Result", "Value"], rows)
