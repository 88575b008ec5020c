"""Maps and noise simulations beside the double-precision matrix products at their heart."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import ptafstat as pf
from against_festat import map_seconds
from timing import DAY, SEARCH_BACKGROUND, MockArray, median_seconds, print_table


def products_seconds(shapes: list[tuple[int, int]]) -> float:
    """Each shape times a block of 512 pixels, for all 12,288."""
    rng = np.random.default_rng(0)
    factors = [
        (rng.random(shape), rng.random((shape[1], 512)), np.empty((shape[0], 512)))
        for shape in shapes
    ]
    return median_seconds(
        lambda: [np.matmul(a, b, out=c) for _ in range(24) for a, b, c in factors], 15
    )


def simulation_seconds(n_pulsars: int, n_frequencies: int, shared: bool) -> float:
    rng, pulsars = np.random.default_rng(0), MockArray.draw(n_pulsars, 0, 400).pulsars()
    if not shared:
        pulsars = [replace(p, toas=1.5 * p.toas + rng.uniform(0, DAY, 400)) for p in pulsars]
    frequencies = np.linspace(1e-7, 2e-9, n_frequencies)
    return median_seconds(
        lambda: pf.simulate_null(pf.FStatistic(pulsars, SEARCH_BACKGROUND), frequencies),
        1 if n_frequencies > 1 else 9,
    )


def rows() -> Iterator[tuple[str, float, float]]:
    for n in 20, 50, 200:
        # The patterns, their rotation, X and M.
        shapes = [(n, 6), (n, 6), (n, 4), (n, n), (n, n), (2, n), (2, n), (3, n), (3, n), (3, n)]
        yield f"One map, {n} pulsars", map_seconds(n), products_seconds(shapes)
    for n, count, shared in (20, 1, True), (67, 200, False):
        work = f"999 noise simulations, {n} pulsars, {count} frequenc{'y' if shared else 'ies'}"
        bare = count * 9 * products_seconds(2 * [(222, n)])  # X: 8 flops a pulsar and pixel
        yield work, simulation_seconds(n, count, shared), bare


def main() -> None:
    with threadpool_limits(1):
        print_table(
            "Against bare matrix products",
            ["Work", "Time", "Its bare products", "Ratio"],
            ([work, f"{a:.3g} s", f"{b:.3g} s", f"{a / b:.1f}"] for work, a, b in rows()),
        )
