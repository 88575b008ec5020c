"""The noise fit: on a large mock, and beside enterprise with PTMCMCSampler."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ptafstat as pf
from at_scale import LARGE, mock, peak_gigabytes
from peers import run_peer
from ptafstat._inference.sampling.convergence import autocorrelation_time
from timing import SEARCH_BACKGROUND, print_table

EFFECTIVE_DRAWS = 200
RED_MODES = 60  # as a search up to 100 nHz takes


def large() -> None:
    """From the files to the fit, in a process of its own so that its memory shows."""
    command = [sys.executable, __file__, str(mock(*LARGE))]
    start = time.perf_counter()
    draws, converged, gigabytes = subprocess.check_output(command, text=True).split()
    row = [f"{time.perf_counter() - start:.0f} s", f"{float(gigabytes):.2f} GB", draws, converged]
    header = ["Time", "Peak memory", "Effective draws", "Converged"]
    print_table(f"The noise of {LARGE[0]} pulsars under Hellings-Downs", header, [row])


def free_spectrum(folders: list[Path] | None) -> None:
    """Of real pulsars, such as the EPTA's, or else of a mock of that size."""
    pulsars = pf.read_pulsars(folders or mock(25, 1000, 20, "--strain", 0))
    start, cpu = time.perf_counter(), time.process_time()
    found = pf.free_spectrum(pulsars, pf.Background(pf.PowerLaw(2e-15), 20), seed=0)
    times = [f"{time.perf_counter() - start:.0f} s", f"{time.process_time() - cpu:.0f} s"]
    row = [*times, f"{found.effective_draws:.0f}", str(found.converged)]
    header = ["Time", "CPU time", "Effective draws", "Converged"]
    print_table(f"The free spectrum of {len(pulsars)} pulsars in 20 bins", header, [row])


def against_ptmcmc(peer_seconds: float) -> None:
    """Effective draws of the amplitude. Ours pay for reading, warming up and Hellings-Downs."""
    folder = mock(20, 1000, 20, "--strain", 0)
    start = time.process_time()
    pulsars = pf.read_pulsars(folder)
    fit = pf.fit_noise(pulsars, SEARCH_BACKGROUND, seed=0)
    ours = time.process_time() - start
    runs = {"ptafstat, Hellings-Downs": (ours, fit.effective_draws, fit.samples.gw_log10_A)}
    for name, tuned in {"enterprise, uncorrelated": False, "The same, tuned": True}.items():
        peer = run_peer(
            "ptmcmc",
            threads=1,
            files=sorted(map(str, folder.glob("*.feather"))),
            span=np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars])),
            modes=SEARCH_BACKGROUND.n_modes,
            names=list(fit.samples),
            draws=fit.samples.to_numpy(),
            seconds=peer_seconds * (0.3 if tuned else 0.7),
            tuned=tuned,
        )
        chain = peer["values"][: len(peer["values"]) // 2 * 2]
        effective = len(chain) / autocorrelation_time(chain.reshape(2, -1).T)
        runs[name] = float(peer["seconds"]), effective, chain
    rows = (
        [
            name,
            f"{seconds:.0f} s",
            f"{draws:.0f}",
            f"{seconds / draws:.2g} s",
            f"{seconds / draws * fit.effective_draws / ours:.0f}",
            f"{np.mean(values):.2f} ± {np.std(values):.2f}",
        ]
        for name, (seconds, draws, values) in runs.items()
    )
    header = ["Sampler", "CPU time", "Effective draws", "For each", "Times slower", "log10 A"]
    print_table("Against enterprise with PTMCMCSampler", header, rows)


if __name__ == "__main__":
    data = pf.read_pulsars(Path(sys.argv[1]), red_modes=RED_MODES)
    found = pf.fit_noise(data, SEARCH_BACKGROUND, seed=0, effective_draws=EFFECTIVE_DRAWS)
    print(round(found.effective_draws), found.converged, peak_gigabytes())
