"""What the benchmarks share: mock arrays, clocks and Markdown tables."""

import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

import ptafstat as pf

ROOT = Path(__file__).resolve().parents[1]
DAY = 86400.0
SPAN = 3652.5 * DAY
FREQUENCY = 5 / SPAN
ERROR = 1e-8
BACKGROUND = pf.Background(pf.PowerLaw(1e-15), span=SPAN)
SEARCH_BACKGROUND = pf.Background(pf.PowerLaw(2.4e-15), n_modes=14)


@dataclass(frozen=True)
class MockArray:
    """The paper's kind of array, as plain numbers, so that making its pulsars can be timed."""

    positions: NDArray[np.float64]
    toas: NDArray[np.float64]
    residuals: NDArray[np.float64]

    @classmethod
    def draw(cls, n_pulsars: int, seed: int, n_toas: int = 261) -> "MockArray":
        rng = np.random.default_rng(seed)
        positions = rng.standard_normal((n_pulsars, 3))
        positions /= np.linalg.norm(positions, axis=1, keepdims=True)
        # New TOAs too, so that nothing can be reused from the last array.
        toas = np.linspace(0, 3640 * DAY, n_toas) + rng.uniform(0, DAY)
        source = pf.Source(1.0, 2.0, FREQUENCY, 1.1e-15)
        return cls(
            positions,
            toas,
            pf.simulate_residuals(positions, toas, ERROR, [source], BACKGROUND, seed=rng),
        )

    def pulsars(self) -> list[pf.Pulsar]:
        errors = np.full_like(self.toas, ERROR)
        pairs = enumerate(zip(self.positions, self.residuals, strict=True))
        return [
            pf.Pulsar(f"P{i}", position, self.toas, residuals, errors)
            for i, (position, residuals) in pairs
        ]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    return statistics.median(seconds(work) for _ in range(repeats))


def run_measured(command: Sequence[str], folder: Path | None = None) -> tuple[float, float, str]:
    """Seconds, peak GB summed over all its processes, and output of a command."""
    start, peak = time.perf_counter(), 0
    log = Path(folder or ".", "benchmark.log")
    with log.open("w") as file:
        process = psutil.Popen(command, cwd=folder, stdout=file, stderr=subprocess.STDOUT)
        while process.poll() is None:
            try:
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(True)])
                )
            except psutil.Error:
                continue  # a process ended while it was being counted
            time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{log.read_text()[-2000:]}")
    return time.perf_counter() - start, peak / 1e9, log.read_text()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
