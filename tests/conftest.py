import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from ptafstat._machine import one_blas_thread

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


one_blas_thread()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has all that the tests need, so a skip there is a test that silently checks nothing."""
    report = yield
    if report.skipped and os.environ.get("PTAFSTAT_NO_SKIPS") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"no test may skip here: {report.longrepr[2]}"
    return report


pytest_make_collect_report = pytest_runtest_makereport  # for a whole file that skips


@pytest.fixture(scope="session")
def outside():
    """The folder with data/ and reference/, which are not part of the project."""
    folder = os.environ.get("PTAFSTAT_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("PTAFSTAT_DATA does not name a folder of real data and reference values")
    return Path(folder).resolve()


@pytest.fixture
def offline_pint(outside, tmp_path_factory, monkeypatch):
    """PINT downloads nothing, in any process."""
    cache = tmp_path_factory.mktemp("cache")
    (cache / "astropy").mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
    monkeypatch.setenv("PTAFSTAT_PINT_FILES", str(outside / "data/clock"))


@pytest.fixture(scope="session")
def peer():
    """Runs Python with the given arguments beside enterprise, and returns what it prints.

    `envs/peer` builds that environment, which imports ptafstat from this checkout.
    """
    python, tests = os.environ.get("PTAFSTAT_PEER_PYTHON"), Path(__file__).resolve().parent
    if not python:
        pytest.skip("PTAFSTAT_PEER_PYTHON does not name a Python with enterprise; see envs/peer")
    paths = os.pathsep.join([str(tests.parent / "workflow"), str(tests)])

    def run(*arguments):
        done = subprocess.run(
            [python, *map(str, arguments)], env=os.environ | {"PYTHONPATH": paths},
            text=True, capture_output=True, timeout=900,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr[-4000:]
        return done.stdout

    return run
