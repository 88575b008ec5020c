"""The machine's memory and cores, from mock files."""

import os
import runpy
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import noisy
import ptafstat as pf
from ptafstat._compiling import kernel
from ptafstat._machine import installed_bytes, usable_cores

GB = 2**30


@pytest.mark.parametrize(
    ("groups", "files", "slurm", "cores"),
    [
        ("0::/", {"memory.max": GB}, {}, 6),
        ("0::/job/step", {"job/memory.max": GB, "job/step/memory.max": "max"}, {}, 6),
        ("4:memory:/job\n2:cpu,cpuacct:/job",
         {"memory/job/memory.limit_in_bytes": GB, "memory/memory.limit_in_bytes": 2**63}, {}, 6),
        ("", {}, {"MEM_PER_NODE": 1024, "CPUS_PER_TASK": 4, "CPUS_ON_NODE": 5}, 4),
        ("", {}, {"MEM_PER_CPU": 256, "CPUS_ON_NODE": 4}, 4),
    ],
)  # fmt: skip
def test_limits_of_control_groups_and_slurm(tmp_path, monkeypatch, groups, files, slurm, cores):
    files = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(value))
    monkeypatch.setattr(os, "environ", {f"SLURM_{key}": str(n) for key, n in slurm.items()})
    monkeypatch.setattr("loky.cpu_count", lambda: 6)
    assert (installed_bytes(tmp_path), usable_cores.__wrapped__()) == (GB, cores)


def test_a_limit_on_the_process_counts():
    code = "from ptafstat._machine import installed_bytes; print(installed_bytes())"
    command = ["bash", "-c", f'ulimit -v {GB // 1024}; "$0" -c "{code}"', sys.executable]
    assert int(subprocess.check_output(command)) == GB


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_library_gives_the_callers_blas_its_threads_back():
    pulsars = [noisy.read(noisy.timed(seed, epochs=20, channels=1)) for seed in range(3)]
    background = pf.Background(pf.PowerLaw(2e-15), 3)
    with threadpool_limits(2):
        before = threadpool_info()
        pf.fit_pulsar(pulsars[0])
        pf.fit_noise(pulsars, background, seed=0, effective_draws=10)
        pf.free_spectrum(pulsars, background, seed=0, effective_draws=10)
        assert threadpool_info() == before


@pytest.mark.parametrize("damage", [b"", b"not a pickle"])
def test_a_kernel_runs_whatever_is_in_numbas_cache(tmp_path, damage):
    (tmp_path / "own.py").write_text("def twice(x):\n    return 2 * x\n")
    twice = runpy.run_path(str(tmp_path / "own.py"))["twice"]
    assert kernel(twice)(2) == 4
    cached = list(tmp_path.rglob("*.nb[ic]"))
    assert cached
    for file in cached:
        file.write_bytes(damage)
    assert kernel(twice)(3) == 6
