"""The shipped profile on a real SLURM."""

import os
import shutil
import subprocess
import tempfile

import pytest

from commands import ROOT, run, snakemake, tables

ISOLATED = ["unshare", "--net", "--uts", "--mount"]


def require_slurm():
    missing = [
        tool
        for tool in ("slurmctld", "slurmd", "munged", "sbatch", "unshare", "ip")
        if not shutil.which(tool)
    ]
    if missing:
        reason = f"needs {', '.join(missing)}"
    elif os.geteuid() != 0 or subprocess.run([*ISOLATED, "true"]).returncode:
        reason = "needs root and namespaces to start a private SLURM"
    else:
        return
    pytest.skip(reason)


@pytest.mark.slow
def test_slurm_gives_the_numbers_of_a_local_run(tmp_path):
    require_slurm()
    local, cluster = tmp_path / "local", tmp_path / "cluster"
    run(tmp_path, "ptafstat", "simulate", "--out", "mock", "--pulsars", 4, "--toas", 100)
    # Each kind of job: batches, a catalogue behind its checkpoint, the spectrum, a search's stages.
    others = ", ".join(f"{name}: null" for name in ("case1", "case3", "case4", "case5", "hard"))
    listed = f"easy: {{array: {{catalogue: {ROOT / 'examples/array.csv'}}}}}"
    settings = [
        "--config",
        "realisations=4",
        "nside=4",
        f"experiments={{{others}, {listed}}}",
        "searches={s: {files: ../mock, frequencies: 3, simulations: 300, quick: true}}",
    ]
    local.mkdir()
    cluster.mkdir()
    snakemake(local, *settings)
    with tempfile.TemporaryDirectory() as scratch:  # a socket's path must be short
        output = run(
            cluster, *ISOLATED, "bash", ROOT / "tests/with_slurm.sh", scratch,
            "snakemake", "--snakefile", ROOT / "Snakefile", "--profile", ROOT / "profiles/slurm",
            "--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", 5,
            "--seconds-between-status-checks", 2, *settings,
        )  # fmt: skip
    # A batch of each experiment, the spectrum, the example map, the checks, the scan, two chunks,
    # the candidate and its rivals.
    assert output.count("submission COMPLETED") == 10
    assert tables(cluster) == tables(local)
