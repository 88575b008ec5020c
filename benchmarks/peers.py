"""Run a peer in its own environment, and set its result beside ours."""

import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from timing import ROOT

COLUMNS = ["Work", "ptafstat", "Peer", "Times faster", "Largest relative difference"]


@cache
def peer_python() -> str:
    built = os.environ.get("PTAFSTAT_PEER_PYTHON")
    return built or subprocess.check_output([ROOT / "envs/peer"], text=True).strip()


def run_peer(name: str, threads: int, **task: Any) -> dict[str, Any]:
    limits = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "task.npz"), Path(folder, "result.npz")
        np.savez(given, **task)
        command = [peer_python(), *map(str, (ROOT / "benchmarks/in_peer.py", name, given, result))]
        done = subprocess.run(command, env=os.environ | limits, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{name} failed:\n{done.stderr}")
        return dict(np.load(result))


def checked_difference(ours: Any, theirs: Any, allowed: float = 1e-6) -> str:
    difference = np.abs(ours / theirs - 1).max()
    if not difference < allowed:
        raise SystemExit(f"the results differ by {difference:.1e}")
    return f"{difference:.0e}"


def comparison(work: str, ours: float, theirs: float, difference: str) -> list[str]:
    ratio = theirs / ours
    shown = f"{ours * 1e3:.3g} ms" if ours < 1 else f"{ours:.3g} s"
    return [work, shown, f"{theirs:.3g} s", f"{ratio:,.{int(ratio < 30)}f}", difference]
