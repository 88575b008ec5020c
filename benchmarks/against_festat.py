"""ptafstat beside FeStat and a dense solve, on one thread and the same data."""

import statistics
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import healpy
import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import ptafstat as pf
from peers import COLUMNS, checked_difference, comparison, run_peer
from timing import (
    BACKGROUND,
    ERROR,
    FREQUENCY,
    SPAN,
    MockArray,
    median_seconds,
    print_table,
    seconds,
)

SKY = np.array(healpy.pix2ang(32, np.arange(12288)))
ROUNDS = 3


def run_festat(background: pf.Background, **task: Any) -> dict[str, Any]:
    amplitude, modes = background.spectrum.amplitude, background.n_modes
    return run_peer("festat", threads=1, sky=SKY, amplitude=amplitude, modes=modes, **task)


def informed_map(array: MockArray, background: pf.Background = BACKGROUND) -> Any:
    return pf.FStatistic(array.pulsars(), background).skymap(FREQUENCY).values


def map_seconds(n_pulsars: int, first_seed: int = 0) -> float:
    arrays = iter([MockArray.draw(n_pulsars, first_seed + seed) for seed in range(60)])
    return median_seconds(lambda: informed_map(next(arrays)), 60)


def mock_row(n_pulsars: int) -> list[str]:
    array, ours, theirs = MockArray.draw(n_pulsars, 1000), [], []
    for turn in range(ROUNDS):  # in turns, so that both meet the same state of the machine
        peer = run_festat(BACKGROUND, **vars(array), error=ERROR, span=SPAN, frequency=FREQUENCY)
        theirs.append(float(peer["set_up"] + peer["one_map"]))
        ours.append(map_seconds(n_pulsars, 100 * turn))
    difference = checked_difference(
        informed_map(array, replace(BACKGROUND, correlation="uncorrelated")), peer["values"]
    )
    return comparison(
        f"One map, {n_pulsars} pulsars",
        statistics.median(ours),
        statistics.median(theirs),
        difference,
    )


def real_row(files: list[Path]) -> list[str]:
    with warnings.catch_warnings(action="ignore"):
        # FeStat is given white noise and ECORR, on which both agree without any convention.
        pulsars = pf.read_pulsars(files, intrinsic_noise=False)
    background, frequencies = (
        pf.Background(pf.PowerLaw(10**-14.62), 14),
        np.linspace(2e-9, 1e-7, 100),
    )
    span = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    peers = [
        run_festat(background, files=list(map(str, files)), span=span, frequency=1e-8)
        for _ in range(ROUNDS)
    ]
    theirs = statistics.median(float(peer["set_up"] / 100 + peer["one_map"]) for peer in peers)
    ours = (
        median_seconds(
            lambda: list(pf.FStatistic(pulsars, background).skymaps(frequencies)), ROUNDS
        )
        / 100
    )
    same_model = pf.FStatistic(pulsars, replace(background, correlation="uncorrelated"))
    difference = checked_difference(same_model.skymap(1e-8).values, peers[0]["values"])
    return comparison(
        f"Each of 100 frequencies, {len(files)} real pulsars", ours, theirs, difference
    )


def dense_map(array: MockArray) -> Any:
    """The Hellings-Downs map by a Cholesky solve with the whole noise matrix."""
    count, modes = len(array.positions), np.arange(1, 31) / SPAN
    phi = BACKGROUND.spectrum.characteristic_strain(modes) ** 2 / (12 * np.pi**2 * modes**3 * SPAN)
    lags = np.subtract.outer(array.toas, array.toas)
    covariance = np.kron(
        pf.hellings_downs(array.positions), np.cos(2 * np.pi * lags[..., None] * modes) @ phi
    )
    covariance[np.diag_indices_from(covariance)] += ERROR**2
    phase = 2 * np.pi * FREQUENCY * array.toas
    waves = np.kron(np.eye(count), np.column_stack([np.sin(phase), np.cos(phase)]))
    solved = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance.T, overwrite_a=True), waves)
    data, gram = array.residuals.ravel() @ solved, waves.T @ solved
    templates = np.einsum("aip,st->pasit", pf.antenna_patterns(array.positions, *SKY), np.eye(2))
    templates = templates.reshape(-1, 4, 2 * count)
    x, matrix = templates @ data, templates @ gram @ templates.swapaxes(1, 2)
    return 0.5 * np.sum(x * np.linalg.solve(matrix, x[..., None])[..., 0], axis=1)


def dense_row(n_pulsars: int) -> list[str]:
    array, maps = MockArray.draw(n_pulsars, 1000), []
    dense = seconds(lambda: maps.append(dense_map(array)))
    difference = checked_difference(informed_map(array), maps[0])
    return comparison(f"One map, {n_pulsars} pulsars", map_seconds(n_pulsars), dense, difference)


def peer_rows(real_data: Path | None) -> Iterator[list[str]]:
    yield from map(mock_row, (20, 50))
    if real_data is not None:
        yield real_row(sorted(real_data.glob("*.feather")))


def main(real_data: Path | None) -> None:
    with threadpool_limits(1):
        print_table("Against FeStat", COLUMNS, peer_rows(real_data))
        print_table("Against a dense solve", COLUMNS, map(dense_row, (20, 50)))
