"""Fp beside fastfp, and sensitivity curves beside hasasia, on the same data."""

import statistics
import subprocess
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import healpy
import numpy as np
from threadpoolctl import threadpool_limits

import ptafstat as pf
from peers import COLUMNS, checked_difference, comparison, peer_python, run_peer
from ptafstat._machine import for_each, pulsars_in_parallel
from ptafstat._physics.noise import OwnNoise, RedNoise
from ptafstat._physics.pulsar import with_noise
from ptafstat._statistic.fstatistic import statistic_of
from ptafstat._statistic.likelihood import Likelihood
from timing import DAY, SEARCH_BACKGROUND, SPAN, MockArray, median_seconds, print_table, seconds

YEAR = 365.25 * DAY
FASTFP_PINS = ["fastfp==0.1.0", "jax==0.6.2"]  # JAX 0.10 deadlocks in these batches on two cores


def timing_model(toas: Any) -> Any:
    """Spin, position, proper motion and parallax."""
    x, phase = 2 * (toas - toas.mean()) / np.ptp(toas), 2 * np.pi * toas / YEAR
    yearly = np.sin(phase), np.cos(phase)
    return np.column_stack([x**0, x, x**2, *yearly, *(x * yearly), np.cos(2 * phase)])


def fastfp_rows(n_draws: int) -> Iterator[list[str]]:
    rng, positions = np.random.default_rng(0), MockArray.draw(20, 0).positions
    toas, error = np.sort(rng.uniform(0, 15 * YEAR, (20, 1000))), 3e-7
    residuals, designs = rng.normal(0, error, toas.shape), np.array(list(map(timing_model, toas)))
    red = rng.uniform([-15.5, 1], [-14, 4], (n_draws, 20, 2))
    frequencies, values = np.linspace(2e-9, 1e-7, 200), []
    background = replace(SEARCH_BACKGROUND, correlation="uncorrelated")

    def ours() -> None:
        draws = [[RedNoise(pf.PowerLaw(10**a, (3 - g) / 2), 30) for a, g in row] for row in red]
        plain = map(
            pf.Pulsar, map(str, range(20)), positions, toas, residuals, [error] * 20, designs
        )
        pulsars = [with_noise(p, OwnNoise(red=(r,))) for p, r in zip(plain, draws[0], strict=True)]
        with pulsars_in_parallel():  # as a search does
            first = Likelihood(pulsars, background)
            values.append(statistic_of(first).fp(frequencies))
            values.extend(
                for_each(
                    lambda r: statistic_of(first.under(background, r)).fp(frequencies), draws[1:]
                )
            )

    elapsed = seconds(ours)
    data = {"positions": positions, "toas": toas, "residuals": residuals, "designs": designs}
    model = {"amplitude": background.spectrum.amplitude, "modes": 14, "span": np.ptp(toas)}
    peer = run_peer("fastfp", 2, error=error, red=red, frequencies=frequencies, **data, **model)
    difference = checked_difference(np.array(values), peer["values"], allowed=1e-4)
    work = "Fp at 200 frequencies" + (f", {n_draws} draws" if n_draws > 1 else "")
    yield comparison(work, elapsed, float(peer["seconds"]), difference)
    yield comparison(
        "The peer's second call, compiled and set up", elapsed, float(peer["again"]), ""
    )


def fastfp() -> None:
    subprocess.run([peer_python(), "-m", "pip", "install", "--quiet", *FASTFP_PINS], check=True)
    print_table("Against fastfp", COLUMNS, (row for n in (1, 100) for row in fastfp_rows(n)))


def hasasia_row(shared: bool, correlation: Any) -> list[str]:
    rng, positions = np.random.default_rng(0), MockArray.draw(20, 0).positions
    toas = np.linspace(0, SPAN, 260) + rng.uniform(-3, 3, (20, 260)) * DAY * (not shared)
    errors, designs = rng.uniform(1e-7, 1e-6, 20), np.array(list(map(timing_model, toas)))
    frequencies = np.geomspace(1 / SPAN, 1e-7, 100)
    background = pf.Background(SEARCH_BACKGROUND.spectrum, 4 * 32, 4 * SPAN, correlation)

    def curve(model: pf.Background) -> Any:
        pulsars = map(pf.Pulsar, map(str, range(20)), positions, toas, 0 * toas, errors, designs)
        found = pf.sensitivity(pf.FStatistic(pulsars, model), frequencies)
        found.h0()
        return found.snr(1.0)

    data = {"positions": positions, "toas": toas, "errors": errors, "designs": designs}
    sky, grid = healpy.pix2ang(32, np.arange(12288)), np.geomspace(5e-10, 5e-7, 500)
    ours, theirs = [], []
    for _ in range(3):  # in turns, so that both meet the same state of the machine
        peer = run_peer(
            "hasasia", 1, amplitude=2.4e-15, frequencies=frequencies, sky=sky, grid=grid, **data
        )
        theirs.append(float(peer["seconds"]))
        ours.append(median_seconds(lambda: curve(background), 9))
    same_model = curve(replace(background, correlation="uncorrelated"))
    return comparison(
        f"20 pulsars with {'shared' if shared else 'their own'} TOAs, {correlation}",
        statistics.median(ours),
        statistics.median(theirs),
        checked_difference(same_model, peer["values"], allowed=0.02),
    )


def hasasia() -> None:
    with threadpool_limits(1):
        print_table(
            "Against hasasia",
            COLUMNS,
            map(hasasia_row, (True, False, False), ("hd", "hd", "uncorrelated")),
        )
