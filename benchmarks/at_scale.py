"""Whole commands and large arrays, each in a process of its own so that its memory shows."""

import atexit
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import ptafstat as pf
from timing import (
    BACKGROUND,
    DAY,
    FREQUENCY,
    SEARCH_BACKGROUND,
    MockArray,
    print_table,
    run_measured,
    seconds,
)

PTAFSTAT = [str(Path(sys.executable).with_name("ptafstat"))]
LARGE = 67, 9000, 200  # pulsars, TOAs and timing columns, as in NANOGrav's 15-year release
WORKFLOW = "reproduce", "--cores", "2"


def measured(work: str, *command: object, folder: Path | None = None) -> list[str]:
    with tempfile.TemporaryDirectory() as empty:
        elapsed, gigabytes, _ = run_measured(command_of(*command), folder or Path(empty))
    return [work, f"{elapsed:.0f} s", f"{gigabytes:.2f} GB"]


def workflow_rows() -> Iterator[list[str]]:
    times = [
        seconds(lambda: subprocess.run([*PTAFSTAT, "--help"], capture_output=True))
        for _ in range(9)
    ]
    yield ["`ptafstat --help`", f"{statistics.median(times):.2f} s", ""]
    yield measured("The paper", *WORKFLOW)
    many = "--config", "realisations=1000", "realisations_per_job=10"
    yield measured("The paper, 1,000 realisations in batches of 10", *WORKFLOW, *many)
    yield measured("`extensions`", *WORKFLOW, "extensions")


def command_of(*arguments: object) -> list[str]:
    return [*PTAFSTAT, *map(str, arguments)]


@cache
def mock(pulsars: int, toas: int, timing_columns: int, *options: object) -> Path:
    """The folder of a mock data set, which is made once and lasts until the benchmarks end."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    size = "--pulsars", pulsars, "--toas", toas, "--timing-columns", timing_columns
    run_measured(command_of("simulate", "--out", "mock", *size, *options), folder)
    return folder / "mock"


def large_rows() -> Iterator[list[str]]:
    """On a mock of the size of NANOGrav's 15-year release."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(mock(*LARGE), folder / "mock")
        _write_chain(folder / "chain.csv", sorted(p.stem for p in folder.glob("mock/*.feather")))
        forecast = {"array": {"data": "mock"}, "source": {"frequency_nhz": 20, "strain": 1e-14}}
        config = {"realisations_per_job": 50, "experiments": {"real": forecast}}
        (folder / "config.yaml").write_text(json.dumps(config))
        search = "search", "mock", "--out", "found", "--quick", "--frequencies", 200
        for work, command in {
            "Search at 200 frequencies": search,
            "With 999 noise simulations": (*search, "--simulations", 999),
            "With 100 noise draws, at nside 8": (
                *search,
                "--noise-samples",
                "chain.csv",
                "--nside",
                8,
            ),
            "A forecast of 100 realisations": (*WORKFLOW, "figures/real.pdf"),
        }.items():
            yield measured(work, *command, folder=folder)

        statistic = pf.FStatistic(pf.read_pulsars(folder / "mock"), SEARCH_BACKGROUND)
        for work, frequency in ("at the source", 2e-8), ("with no source", 5e-8):
            statistic.fp(frequency)  # reduces the TOAs for this frequency's band
            elapsed = seconds(partial(pf.posterior, statistic, frequency, seed=0))
            yield [f"One posterior {work}, once reduced", f"{elapsed:.1f} s", ""]


def _write_chain(path: Path, names: list[str]) -> None:
    ranges = {"gw_log10_A": (-14.8, -14.5), "gw_gamma": (4.0, 4.6)}
    for name in names:
        ranges |= {f"{name}_red_noise_log10_A": (-15.5, -14), f"{name}_red_noise_gamma": (1, 4)}
    low, high = np.transpose(list(ranges.values()))
    draws = np.random.default_rng(0).uniform(low, high, (400, len(ranges)))
    np.savetxt(path, draws, delimiter=",", header=",".join(ranges), comments="")


def one_map(shared: bool, n_pulsars: int, n_toas: int, modes: int, nside: int) -> float:
    """Seconds for an informed map of pulsars that each have their own white noise level."""
    rng, background = np.random.default_rng(0), replace(BACKGROUND, n_modes=modes)
    pulsars = [
        replace(
            p,
            errors=p.errors * rng.uniform(1, 10),
            toas=p.toas + (0 if shared else rng.uniform(0, 7 * DAY, n_toas)),
        )
        for p in MockArray.draw(n_pulsars, 0, n_toas).pulsars()
    ]
    pf.FStatistic(pulsars[:3]).skymap(FREQUENCY, nside)  # imports and the pixel grid
    return seconds(lambda: pf.FStatistic(pulsars, background).skymap(FREQUENCY, nside))


def peak_gigabytes() -> float:
    """Of this process. getrusage would include the peak of the process that started it."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def scaling_rows() -> Iterator[list[str]]:
    sizes = [
        *((1, count, 261, 30, 32) for count in (100, 1000, 4000)),
        (1, 20, 26_100, 30, 32),
        (1, 20, 261, 30, 512),
        *((0, count, 261, 14, 32) for count in (20, 200, 1000)),
        (0, 20, 26_100, 14, 32),
    ]
    for size in sizes:
        command = [sys.executable, __file__, *map(str, size)]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        elapsed, gigabytes = map(float, done.stdout.split())
        counts = (f"{count:,}" for count in size[1:])
        yield ["shared" if size[0] else "own", *counts, f"{elapsed:.3g} s", f"{gigabytes:.2f} GB"]


def workflow() -> None:
    print_table("The workflow", ["Work", "Time", "Peak memory"], workflow_rows())


def large() -> None:
    print_table("A large data set", ["Work", "Time", "Peak memory"], large_rows())


def scaling() -> None:
    header = ["TOAs", "Pulsars", "TOAs each", "Modes", "nside", "Time", "Peak memory"]
    print_table("One informed map", header, scaling_rows())


if __name__ == "__main__":
    is_shared, *size = map(int, sys.argv[1:])
    print(one_map(bool(is_shared), *size), peak_gigabytes())
