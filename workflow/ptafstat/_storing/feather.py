"""Write a pulsar in the feather format of enterprise and discovery."""

import json
import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.feather

from ptafstat._physics.pulsar import PLACEHOLDER_DISTANCE
from ptafstat._physics.units import KPC
from ptafstat._reading.timing import Timing
from ptafstat._storing.atomic import atomic


def write_feather(path: Path, timing: Timing) -> None:
    """With every column that their readers need. There is no ephemeris, so its columns are NaN."""
    size, (x, y, z) = len(timing.toas), timing.position.tolist()
    unknown = np.full(size, np.nan)
    columns = {
        "toas": timing.toas,
        "stoas": timing.toas,
        "residuals": timing.residuals,
        "toaerrs": timing.errors,
        "freqs": timing.radio_frequencies,
        "backend_flags": timing.backends,
        "telescope": np.full(size, "none"),
        "flags_f": timing.backends,
        "flags_pta": np.full(size, "mock"),
        **{f"pos_t_{i}": np.full(size, value) for i, value in enumerate((x, y, z))},
        **{f"sunssb_{i}": unknown for i in range(6)},
        **{f"planetssb_{planet}_{i}": unknown for planet in range(9) for i in range(6)},
    }
    design = () if timing.design_matrix is None else timing.design_matrix.T
    columns |= {f"Mmat_{i}": column for i, column in enumerate(design)}
    distance_kpc = [value / KPC for value in timing.distance or PLACEHOLDER_DISTANCE]
    metadata = {
        "name": timing.name,
        "pos": [x, y, z],
        "theta": math.atan2(math.hypot(x, y), z),
        "phi": math.atan2(y, x) % math.tau,
        "pdist": distance_kpc,
        "_pdist": distance_kpc,
        "dm": 0.0,
        "dmx": None,
        "fitpars": [f"P{i}" for i in range(len(design))],
        "setpars": [],
        "noisedict": timing.noise_dictionary,
    }
    present = {name: column for name, column in columns.items() if column is not None}
    with atomic(path) as scratch:
        pyarrow.feather.write_feather(
            pa.table(present, metadata={"json": json.dumps(metadata)}), scratch
        )
