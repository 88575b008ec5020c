import os
from pathlib import Path

import pytest
from hypothesis import settings

from ptafstat._machine import use_one_blas_thread

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


use_one_blas_thread()


@pytest.fixture(scope="session")
def outside():
    """The folder with data/ and reference/, which are not part of the project."""
    folder = os.environ.get("PTAFSTAT_DATA")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("PTAFSTAT_DATA does not name a folder of real data and reference values")
    return Path(folder).resolve()
