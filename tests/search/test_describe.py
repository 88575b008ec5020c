"""Residuals as they stand in tables."""

import pandas as pd

from ptafstat._search.describe import by_epoch


def test_an_epoch_is_the_weighted_mean_of_its_toas_without_outliers():
    toas = {"mjd": [9, 1, 1, 1], "residual": [7, 0, 5, 99], "error": [1, 1, 2, 1]}
    toas |= {"outlier": [False, False, False, True], "red noise": [2, 5, 10, 99]}
    means = by_epoch(pd.DataFrame(toas).astype({"error": float}))
    assert means.to_dict("list") == {"mjd": [1, 9], "residual": [1, 7], "red noise": [6, 2]}
