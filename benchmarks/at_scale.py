"""Whole commands and large arrays, each in a process of its own so that its memory shows."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import ptafstat as pf
from timing import BACKGROUND, DAY, FREQUENCY, MockArray, print_table, run_measured, seconds

PTAFSTAT = [str(Path(sys.executable).with_name("ptafstat"))]


def measured(*command: object, before: tuple[object, ...] = ()) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        if before:
            run_measured([*PTAFSTAT, *map(str, before)], Path(folder))
        elapsed, gigabytes, _ = run_measured([*PTAFSTAT, *map(str, command)], Path(folder))
    return [f"{elapsed:.0f} s", f"{gigabytes:.2f} GB"]


def command_rows() -> Iterator[list[str]]:
    times = [
        seconds(lambda: subprocess.run([*PTAFSTAT, "--help"], capture_output=True))
        for _ in range(9)
    ]
    yield ["`ptafstat --help`", f"{statistics.median(times):.2f} s", ""]
    paper = "reproduce", "--cores", 2
    yield ["The paper", *measured(*paper)]
    yield [
        "The paper, 1,000 realisations in batches of 10",
        *measured(*paper, "--config", "realisations=1000", "realisations_per_job=10"),
    ]
    mock = "simulate", "--out", "mock", "--pulsars", 67, "--toas", 9000, "--timing-columns", 200
    search = measured("search", "mock", "--out", "found", "--frequencies", 100, before=mock)
    yield ["Search of 67 pulsars, 603,000 TOAs, 200 timing columns, 100 frequencies", *search]
    yield ["`extensions`", *measured(*paper, "extensions")]


def one_map(shared: bool, n_pulsars: int, n_toas: int, nside: int) -> float:
    """Seconds for an informed map of pulsars that each have their own white noise level."""
    rng = np.random.default_rng(0)
    pulsars = [
        replace(
            p,
            errors=p.errors * rng.uniform(1, 10),
            toas=p.toas + (0 if shared else rng.uniform(0, DAY)),
        )
        for p in MockArray.draw(n_pulsars, 0, n_toas).pulsars()
    ]
    pf.FStatistic(pulsars[:3]).skymap(FREQUENCY, nside)  # imports and the pixel grid
    return seconds(lambda: pf.FStatistic(pulsars, BACKGROUND).skymap(FREQUENCY, nside))


def peak_gigabytes() -> float:
    """Of this process. getrusage would include the peak of the process that started it."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def scaling_rows() -> Iterator[list[str]]:
    sizes = [
        *((True, count, 261, 32) for count in (20, 100, 1000, 4000, 10_000)),
        *((True, 20, count, 32) for count in (2610, 26_100)),
        *((True, 20, 261, nside) for nside in (128, 512)),
        *((False, count, 261, 32) for count in (20, 100, 200)),
        *((False, 20, count, 32) for count in (2610, 26_100)),
    ]
    for shared, n_pulsars, n_toas, nside in sizes:
        command = [sys.executable, __file__, *map(str, (int(shared), n_pulsars, n_toas, nside))]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        elapsed, gigabytes = map(float, done.stdout.split())
        counts = (f"{count:,}" for count in (n_pulsars, n_toas, 12 * nside**2))
        yield [
            "shared" if shared else "irregular",
            *counts,
            f"{elapsed:.3g} s",
            f"{gigabytes:.2f} GB",
        ]


def commands() -> None:
    print_table("Whole commands", ["Work", "Time", "Peak memory"], command_rows())


def scaling() -> None:
    print_table(
        "One informed map",
        ["Kind of TOAs", "Pulsars", "TOAs each", "Pixels", "Time", "Peak memory"],
        scaling_rows(),
    )


if __name__ == "__main__":
    is_shared, *size = map(int, sys.argv[1:])
    print(one_map(bool(is_shared), *size), peak_gigabytes())
