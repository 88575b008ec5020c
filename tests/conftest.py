import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Threads only slow down matrices this small."""
    import scipy.linalg  # noqa: F401

    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def outside():
    """The folder with data/ and reference/, which are not part of the project."""
    folder = os.environ.get("PTAFSTAT_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("PTAFSTAT_DATA does not name a folder of real data and reference values")
    return Path(folder).resolve()
