"""Sky maps."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from ptafstat._figures.sky import PULSARS, draw_map, mark
from ptafstat._physics.sky import isotropic


@pytest.mark.parametrize("seed", range(4))
def test_no_pulsar_lies_on_a_label_of_the_hours(seed):
    figure = Figure(figsize=(3.5, 2))
    axes = figure.add_subplot(projection="mollweide")
    draw_map(axes, np.zeros(12))
    mark(axes, isotropic(np.random.default_rng(seed), 30), **PULSARS)
    pulsars = axes.transData.transform(axes.lines[0].get_xydata())
    hours = [text for text in axes.texts if "{h}" in text.get_text()]
    assert len(hours) == 5
    assert not any(text.get_window_extent().count_contains(pulsars) for text in hours)
