"""Leaving pulsars and dates out."""

import numpy as np
import pandas as pd
import pytest

import made_up
import ptafstat as pf
from files.noise.test_building import WHITE
from files.noise.test_dictionary import RED
from search.small_searches import GRID, quiet, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


def test_pulsars_and_dates_are_left_out_as_if_never_read(tmp_path):
    psrs, cut = quiet(WHITE | RED, 5), quiet(WHITE | RED, 5)[1:]
    first, last = np.quantile(psrs[0].toas, [0.15, 0.9])
    for psr in cut:
        rows = (psr.toas >= first) & (psr.toas <= last)
        for name, values in list(vars(psr).items()):
            if isinstance(values, np.ndarray) and len(values) == len(rows):
                setattr(psr, name, values[rows])
    dates = {"mjd_min": first / 86400, "mjd_max": last / 86400}
    pf.search(psrs, tmp_path / "options", **GRID, **dates, exclude=psrs[0].name)
    pf.search(cut, tmp_path / "cut", **GRID)
    pd.testing.assert_frame_equal(table(tmp_path / "options"), table(tmp_path / "cut"), atol=0)
    with pytest.raises(pf.InputError, match=f"did you mean {psrs[0].name[:5]}"):
        pf.search(psrs, tmp_path, exclude=psrs[0].name + "x")
    with pytest.raises(pf.InputError, match="the data run from MJD"):
        pf.search(psrs, tmp_path, mjd_min=2455000)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_exclude_gets_past_pulsars_that_cannot_be_read(tmp_path):
    (data := tmp_path / "data").mkdir()
    files = [made_up.saved(data, made_up.observed(index, made_up.WHITE)) for index in range(4)]
    files[3].rename(broken := data / "J2145-0750.feather")
    broken.write_bytes(broken.read_bytes()[:-100])
    (lone := tmp_path / "fit.par").write_text("PSR J1909-3744\nF0 1\n")
    small = {"quick": True, "nside": 1, "frequencies": 2, "fmax_nhz": 20}
    pf.search([data, lone], tmp_path / "out", exclude="J2145-0750,J1909-3744", **small)
    assert len((tmp_path / "out/pulsars.csv").read_text().splitlines()) == 1 + 3
    with pytest.raises(pf.InputError, match="no pulsar J1909-3745; did you mean J1909-3744"):
        pf.search(
            [data, lone], tmp_path / "out", exclude="J2145-0750,J1909-3744,J1909-3745", **small
        )
