"""A search's frequencies."""

import numpy as np
import pytest

import ptafstat as pf
from files.noise.test_building import WHITE
from search.small_searches import GRID, quiet

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


def test_a_grid_that_can_miss_a_source_gets_a_note(tmp_path):
    pulsars = pf.read_pulsars(quiet(WHITE))
    resolution_nhz = 1e9 / np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    for bins, noted in (1, False), (1.5, True):
        grid = GRID | {"fmax_nhz": 10 + 2 * bins * resolution_nhz}
        notes = pf.search(pulsars, tmp_path, **grid)["notes"]
        assert any("1.5/T apart" in note for note in notes) == noted
        assert any("can miss a source" in note for note in notes) == noted
