"""The figures of a search's scan."""

import json

import pandas as pd

from ptafstat._figures.search import search_figure


def test_a_high_threshold_does_not_flatten_the_curves(tmp_path):
    table = pd.DataFrame({"frequency_hz": [1e-8, 2e-8], "two_f_standard": [5, 20]})
    table.to_csv(tmp_path / "frequencies.csv", index=False)
    for threshold, scale in (30, "linear"), (300, "log"):
        record = {"format": 1, "background": None, "false_alarm": {"two_f_at_1_percent": threshold}}
        (tmp_path / "search.json").write_text(json.dumps(record))
        axes = search_figure(tmp_path).axes[0]
        assert axes.get_yscale() == scale
        assert axes.get_ylim()[1] > threshold
