"""Run the commands as a user would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
SMALL_EXPERIMENT = {
    "array": {"pulsars": 6},
    "sweep": {"quantity": "white_noise_ns", "values": [5, 50]},
}


def run(folder, *command, ok=True, env=ENVIRONMENT):
    """Everything that the command prints. A failure must be a message, not a traceback."""
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=env, text=True, timeout=900,
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
    )  # fmt: skip
    assert (done.returncode == 0) == ok, done.stdout[-4000:]
    assert "Traceback" not in done.stdout, done.stdout[-4000:]
    return done.stdout


def snakemake(folder, *arguments, **options):
    return run(
        folder, "snakemake", "--snakefile", ROOT / "Snakefile", "--cores", 2, *arguments, **options
    )


def finished_jobs(output):
    return sorted(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", output))


def write_config(folder, **config):
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def tables(folder):
    paths = [*folder.glob("results/*/*.csv"), *folder.glob("results/claims.md")]
    assert paths
    return {str(path.relative_to(folder)): path.read_text() for path in paths}
