"""Write a pulsar in the feather format of enterprise and discovery."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.feather

from ptafstat._files.storing.atomic import atomic
from ptafstat._files.timing.record import Timing
from ptafstat._physics.distance import ENTERPRISE_PLACEHOLDER
from ptafstat._physics.noise_terms import TEMPONEST_DM_FACTOR
from ptafstat._physics.units import KPC


def write_feather(path: Path, timing: Timing, digest: str = "") -> None:
    """Write a pulsar with every column that enterprise needs. Mock data have NaN for planets."""
    size, (x, y, z) = len(timing.toas), timing.position.tolist()
    unknown = np.full(size, np.nan)
    columns: dict[str, Any] = {
        "toas": timing.toas,
        "stoas": timing.toas if timing.site_times is None else timing.site_times,
        "residuals": timing.residuals,
        "toaerrs": timing.errors,
        "freqs": timing.radio_frequencies,
        "backend_flags": timing.backends,
        "telescope": np.full(size, "none"),
        "flags_f": timing.backends,
        "flags_pta": np.full(size, "" if timing.par_noise else "mock"),
        **{f"pos_t_{i}": np.full(size, value) for i, value in enumerate((x, y, z))},
        **{f"sunssb_{i}": unknown for i in range(6)},
        **{f"planetssb_{planet}_{i}": unknown for planet in range(9) for i in range(6)},
    }
    design = () if timing.design_matrix is None else timing.design_matrix.T
    columns |= {f"Mmat_{i}": column for i, column in enumerate(design)}
    columns |= {f"flags_{name}": values for name, values in timing.flags.items()}
    columns |= timing.other_columns
    for start, part in ("par", timing.par_noise), ("wideband", timing.wideband):
        for key, values in vars(part).items() if part else ():
            if isinstance(values, np.ndarray) and values.ndim == 2:
                columns |= {f"{start}_{key}_{i}": column for i, column in enumerate(values.T)}
            elif isinstance(values, np.ndarray):
                columns[f"{start}_{key}"] = values
    distance_kpc = [value / KPC for value in timing.distance or ENTERPRISE_PLACEHOLDER]
    entries, key = dict(timing.noise_dictionary or {}), f"{timing.name}_dm_gp_log10_A"
    rescaled = bool(timing.par_noise and timing.par_noise.dm_convention == "temponest")
    if rescaled := rescaled and key in entries:
        entries[key] += math.log10(TEMPONEST_DM_FACTOR)  # enterprise has its own normalisation
    metadata: dict[str, Any] = {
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
        "noisedict": entries or timing.noise_dictionary,
    } | timing.other_metadata
    if timing.par_noise:
        metadata["ptafstat"] = {
            "dm_convention": "enterprise" if rescaled else timing.par_noise.dm_convention,
            "dm_was_temponest": rescaled,
            "spans": timing.par_noise.spans,
            "noise_fault": timing.par_noise.fault,
            "idle_noise_lines": timing.par_noise.idle,
            "ephemeris": timing.ephemeris,
            "clock": timing.clock,
            "folder": timing.folder,
            "pint_version": timing.pint_version,
            "clocks": timing.clocks,
            "freed": timing.freed or {},
            "notes": timing.notes,
            "digest": digest,
        }
    present = {name: column for name, column in columns.items() if column is not None}
    with atomic(path) as scratch:
        pyarrow.feather.write_feather(
            pa.table(present, metadata={"json": json.dumps(metadata)}), scratch
        )
