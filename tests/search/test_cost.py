"""A long search says so before its first stage."""

import numpy as np
import pytest

import dense
import ptafstat as pf
from ptafstat._search import resuming


class BegunError(Exception):
    pass


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("frequencies", "is_long"), [(20, False), (50_000, True)])
def test_only_a_long_search_is_announced(tmp_path, monkeypatch, caplog, frequencies, is_long):
    def begin(analysis, task, show, run_stage=resuming.run_stage):
        if task.stage != "checks":
            raise BegunError
        run_stage(analysis, task, show)

    monkeypatch.setattr(resuming, "run_stage", begin)
    pulsars = dense.regular_array(np.random.default_rng(0), 12, 1e-7)
    with pytest.raises(BegunError):
        pf.search(pulsars, tmp_path, frequencies=frequencies, nside=4)
    assert any(text.startswith("This search will take") for text in caplog.messages) == is_long
