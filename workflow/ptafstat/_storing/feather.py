"""Write a pulsar in the feather format of enterprise and discovery."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.feather

from ptafstat._reading.timing import Timing
from ptafstat._storing.atomic import atomic


def write_feather(path: Path, timing: Timing) -> None:
    columns = {
        "toas": timing.toas,
        "residuals": timing.residuals,
        "toaerrs": timing.errors,
        "freqs": timing.radio_frequencies,
        "backend_flags": timing.backends,
    }
    if timing.design_matrix is not None:
        columns |= {f"Mmat_{i}": column for i, column in enumerate(timing.design_matrix.T)}
    metadata = {
        "name": timing.name,
        "pos": timing.position.tolist(),
        "noisedict": timing.noise_dictionary,
    }
    present = {name: column for name, column in columns.items() if column is not None}
    with atomic(path) as scratch:
        pyarrow.feather.write_feather(
            pa.table(present, metadata={"json": json.dumps(metadata)}), scratch
        )
