"""Fixtures that several files here share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from files.noise.test_dictionary import keyed
from ptafstat._search import run


@pytest.fixture
def quick_figures(request, monkeypatch):
    """Drawing takes longer than these searches, so only the tests that ask for it do."""

    def touch(draw, results, stem):
        for form in "pdf", "png":
            Path(f"{stem}.{form}").write_text((results / "search.json").read_text())

    if "drawn" not in request.node.name:
        monkeypatch.setattr(run, "render", touch)


@pytest.fixture
def chain():
    rng = np.random.default_rng(0)
    ranges = keyed({"red_noise_log10_A": (-14, -13), "red_noise_gamma": (1, 5)})
    ranges |= {"gw_log10_A": (-15, -14), "gw_gamma": (3, 5), "J0001+00_dm_gp_gamma": (2, 2)}
    return pd.DataFrame({key: rng.uniform(*limits, 8) for key, limits in ranges.items()})


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(run.files, "figure_kinds", lambda settings: {})
