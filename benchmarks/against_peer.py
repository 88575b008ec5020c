"""ptafstat beside FeStat and a dense solve, on one thread and the same data."""

import os
import statistics
import subprocess
import sys
import tempfile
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

HERE = Path(__file__).parent
SKY = np.array(healpy.pix2ang(32, np.arange(12288)))
PEER_PINS = ["enterprise-pulsar==3.5.0", "enterprise_extensions==3.0.3"]
AGREEMENT = 1e-6
ROUNDS = 3


def peer_python() -> Path:
    """FeStat's environment, built on first use. scikit-sparse needs libsuitesparse-dev."""
    folder = HERE / ".peer"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *PEER_PINS], check=True)
        (folder / "ready").touch()
    return folder / "bin/python"


def run_peer(background: pf.Background, **task: Any) -> dict[str, Any]:
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    model: dict[str, Any] = {
        "amplitude": background.spectrum.amplitude,
        "modes": background.n_modes,
    }
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "task.npz"), Path(folder, "result.npz")
        np.savez(given, sky=SKY, **model, **task)
        command = [peer_python(), HERE / "peer.py", given, result]
        done = subprocess.run(command, env=os.environ | one_thread, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"FeStat failed:\n{done.stderr}")
        return dict(np.load(result))


def checked_difference(ours: Any, theirs: Any) -> str:
    difference = np.abs(ours / theirs - 1).max()
    if not difference < AGREEMENT:
        raise SystemExit(f"the maps differ by {difference:.1e}")
    return f"{difference:.0e}"


def informed_map(array: MockArray, background: pf.Background = BACKGROUND) -> Any:
    return pf.FStatistic(array.pulsars(), background).skymap(FREQUENCY).values


def map_seconds(n_pulsars: int, first_seed: int = 0) -> float:
    arrays = iter([MockArray.draw(n_pulsars, first_seed + seed) for seed in range(60)])
    return median_seconds(lambda: informed_map(next(arrays)), 60)


def mock_row(n_pulsars: int) -> list[str]:
    array, ours, theirs = MockArray.draw(n_pulsars, 1000), [], []
    for turn in range(ROUNDS):  # in turns, so that both meet the same state of the machine
        peer = run_peer(BACKGROUND, **vars(array), error=ERROR, span=SPAN, frequency=FREQUENCY)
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
        pulsars = pf.read_pulsars(files)
    background, frequencies = (
        pf.Background(pf.PowerLaw(10**-14.62), 14),
        np.linspace(2e-9, 1e-7, 100),
    )
    span = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    peers = [
        run_peer(background, files=list(map(str, files)), span=span, frequency=1e-8)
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


def comparison(work: str, ours: float, theirs: float, difference: str) -> list[str]:
    return [work, f"{ours * 1e3:.2f} ms", f"{theirs:.2f} s", f"{theirs / ours:,.0f}", difference]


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


def bare_products_row(n_pulsars: int) -> list[str]:
    """The products that a map cannot do without: the patterns, their rotation, X and M."""
    rng, n = np.random.default_rng(0), n_pulsars
    shapes = [(n, 6), (n, 6), (n, 4), (n, n), (n, n), (2, n), (2, n), (3, n), (3, n), (3, n)]
    factors = [
        (rng.random(shape), rng.random((shape[1], 512)), np.empty((shape[0], 512)))
        for shape in shapes
    ]
    bare = median_seconds(
        lambda: [np.matmul(a, b, out=c) for _ in range(24) for a, b, c in factors], 60
    )
    whole = map_seconds(n_pulsars)
    return [str(n_pulsars), f"{whole * 1e3:.2f} ms", f"{bare * 1e3:.2f} ms", f"{whole / bare:.1f}"]


def peer_rows(real_data: Path | None) -> Iterator[list[str]]:
    yield from map(mock_row, (20, 50))
    if real_data is not None:
        yield real_row(sorted(real_data.glob("*.feather")))


def main(real_data: Path | None) -> None:
    with threadpool_limits(1):
        columns = ["Times faster", "Largest relative difference"]
        print_table(
            "Against FeStat", ["Work", "ptafstat", "FeStat", *columns], peer_rows(real_data)
        )
        print_table(
            "Against a dense solve",
            ["Work", "ptafstat", "Dense", *columns],
            map(dense_row, (20, 50)),
        )
        header = ["Pulsars", "One map", "Its bare matrix products", "Ratio"]
        print_table("Against bare matrix products", header, map(bare_products_row, (20, 50, 200)))
