"""Series can be told apart, however many there are."""

import matplotlib.style
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from ptafstat._figures.style import STYLE, legend_above, looks

KNOWN = ["standard", "informed", "fitted", "posterior", "evolving", "no_gwb", "with_gwb"]


@given(st.lists(st.sampled_from(KNOWN), unique=True), st.integers(0, 20))
def test_no_two_series_look_alike_as_points_or_as_lines(known, count):
    found = looks([*known, *(f"array{number}" for number in range(count))]).values()
    assert len({(look.colour, look.marker) for look in found}) == len(known) + count
    assert len({(look.colour, look.linestyle) for look in found}) == len(known) + count


@matplotlib.style.context(STYLE)
def test_a_long_legend_stays_on_the_page():
    figure = Figure(figsize=(7.1, 3), layout="constrained")
    axes = figure.subplots()
    for look in looks(f"A strategy with a long name {number}" for number in range(7)).values():
        axes.plot([0, 1], **look.line)
    legend_above(figure, axes)
    figure.draw_without_rendering()
    assert figure.legends[0].get_window_extent().width < figure.bbox.width
