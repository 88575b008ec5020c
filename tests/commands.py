"""Run the commands as a user would."""

import multiprocessing
import os
import random
import re
import subprocess
import sys
import tempfile
from decimal import Decimal
from functools import cache
from importlib import import_module
from pathlib import Path

import yaml

from ptafstat._config.loading import load_config
from ptafstat._pipeline.plan import Plan
from ptafstat._pipeline.processes import Processes

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}
WORKFLOW = ["--snakefile", ROOT / "Snakefile", "--cores", 2]
_SLOW_IMPORTS = [
    *(f"snakemake.{name}" for name in ("cli", "workflow", "executors.local")),
    *(f"ptafstat._pipeline.jobs.{name}" for name in ("realise", "summarise", "figure", "search")),
    *(f"ptafstat._pipeline.{name}" for name in ("closing", "start")),
    "ptafstat._cli.app",
    "ptafstat._search.run",
]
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
    return checked(done.stdout, done.returncode, ok)


def checked(output, status, ok):
    assert (status == 0) == ok, output[-4000:]
    assert "Traceback" not in output, output[-4000:]
    return output


def snakemake(folder, *arguments, **options):
    output = run(folder, "snakemake", *WORKFLOW, *arguments, **options)
    return with_log(folder, output)


@cache
def _warm_up():
    for name in _SLOW_IMPORTS:
        import_module(name)
    plan = Plan(load_config(ROOT / "config.yaml", {}))  # builds the validators
    plan.digest("case1")  # and reads the code


def forked(folder, main, ok=True):
    """What `main` prints in a fork that has nothing left to import."""
    _warm_up()

    def redirected():
        os.chdir(folder)
        os.environ["PATH"] = ENVIRONMENT["PATH"]
        for number, name in (1, "stdout"), (2, "stderr"):
            os.dup2(printed.fileno(), number)
            setattr(sys, name, os.fdopen(number, "w", buffering=1))
        main()

    with tempfile.TemporaryFile("a+") as printed:
        process = multiprocessing.get_context("fork").Process(target=redirected)
        process.start()
        process.join()
        printed.seek(0)
        return checked(printed.read(), process.exitcode, ok)


def forked_ptafstat(folder, *arguments, ok=True):
    def main():
        sys.argv = ["ptafstat", *map(str, arguments)]
        sys.modules["ptafstat._cli.app"].main()

    return forked(folder, main, ok)


def forked_snakemake(
    folder, *arguments, ok=True, prepare=lambda: None, cores=1, snakefile=ROOT / "Snakefile"
):
    """As `snakemake`, but with each job done in the fork itself."""

    def main():
        sys.modules["ptafstat._pipeline.performing"].Processes = lambda in_place: Processes(True)
        prepare()
        # Snakemake would wait out its limit of jobs for each second before it exits.
        quick = ["--cores", cores, "--max-jobs-per-timespan", "1000/0s"]
        sys.modules["snakemake.cli"].main(list(map(str, ["-s", snakefile, *arguments, *quick])))

    return with_log(folder, forked(folder, main, ok))


def with_log(folder, output):
    """What was printed, and then the log file that it names."""
    logs = re.findall(r"^Whole log: (.*)", output, re.MULTILINE)
    return output + "".join(Path(folder, name).read_text() for name in logs)


def finished_jobs(output):
    return sorted(re.findall(r"Finished jobid: \d+ \(Rule: (\w+)\)", output))


def write_config(folder, **config):
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))


def write_timing(folder):
    """Par and tim files of three pulsars, timed at the barycentre with 1 us of noise."""
    folder.mkdir()
    rng = random.Random(0)
    for hours, degrees in (1, -30), (9, 10), (17, 50):
        name = f"J{hours:02}00{degrees:+03}00"
        par = (
            f"PSR {name}\nRAJ {hours}:00:00\nDECJ {degrees}:00:00\nF0 100 1\nF1 0 1\nPEPOCH 56000\n"
        )
        (folder / f"{name}.par").write_text(par + "UNITS TDB\nEPHEM DE421\nCLK TT(TAI)\n")
        days = (
            Decimal(day) + Decimal(rng.gauss(0, 1e-6) / 86400) for day in range(54000, 58000, 80)
        )
        toas = "".join(f"toa 1400 {day:.15f} 1 @ -f A\n" for day in days)
        (folder / f"{name}.tim").write_text("FORMAT 1\n" + toas)


def tables(folder):
    paths = [*folder.glob("results/*/*.csv"), *folder.glob("results/claims.md")]
    assert paths
    return {str(path.relative_to(folder)): path.read_text() for path in paths}
