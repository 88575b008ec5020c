"""Quiet pulsars and a coarse grid, for searches that take a moment."""

import numpy as np
import pandas as pd

from files.noise.test_building import observed

GRID = {"fmin_nhz": 10, "fmax_nhz": 30, "frequencies": 3, "nside": 2, "quick": True}


def quiet(own, count=4):
    psrs = [observed(index, own) for index in range(count)]
    for index, psr in enumerate(psrs):
        psr.residuals = psr.toaerrs * np.random.default_rng(index).normal(size=50)
    return psrs


def table(folder, name="frequencies"):
    return pd.read_csv(folder / f"{name}.csv")


def contents(folder):
    """Less the stages that it keeps."""
    return {path.name: path.is_file() and path.read_bytes() for path in folder.glob("[!.]*")}
