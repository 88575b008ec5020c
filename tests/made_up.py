"""Small made-up pulsars, as users keep them, for the tests of reading."""

import json
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.feather

import dense
from dense import DAY, SPAN

WHITE = {
    "a_efac": 1.3,
    "a_log10_t2equad": -6.8,
    "a_log10_ecorr": -6.5,
    "b_1_efac": 0.8,
    "b_1_log10_tnequad": -6.6,
}
DIP = {
    "expd-2.0_54000_55000_log10_Amp": -5.5,
    "expd-2.0_54000_55000_log10_tau": 2.3,
    "expd-2.0_54000_55000_t0": 54500,
}
CHROMATIC = {
    "dm_gp_log10_A": -13.2,
    "dm_gp_gamma": 2,
    "cn_4.0_gp_log10_A": -13.8,
    "cn_4.0_gp_gamma": 1.5,
}


def observed(index, noise):
    """Like an enterprise Pulsar. TOAs are unsorted, and epochs have one to four of them."""
    rng, name = np.random.default_rng(index), f"J000{index}+00"
    starts = 53000 * DAY + rng.uniform(0, SPAN, 20)
    toas = rng.permutation(
        np.concatenate([t + 0.4 * np.arange(1 + k % 4) for k, t in enumerate(starts)])
    )
    return SimpleNamespace(
        name=name,
        pos=dense.directions(rng, 1)[0],
        toas=toas,
        residuals=1e-6 * rng.normal(size=50),
        toaerrs=10 ** rng.uniform(-7, -6, 50),
        freqs=rng.uniform(700, 2000, 50),
        backend_flags=rng.choice(["a", "a", "b_1"], 50),
        Mmat=np.vander(toas - toas.mean(), 3),
        noisedict=noise and {f"{name}_{key}".rstrip("_"): value for key, value in noise.items()},
    )


def saved(folder, psr):
    columns = {
        key: getattr(psr, key) for key in ("toas", "residuals", "toaerrs", "freqs", "backend_flags")
    }
    columns |= {f"Mmat_{i}": column for i, column in enumerate(psr.Mmat.T)}
    metadata = json.dumps({"name": psr.name, "pos": list(psr.pos), "noisedict": psr.noisedict})
    pyarrow.feather.write_feather(
        pa.table(columns, metadata={"json": metadata}), folder / f"{psr.name}.feather"
    )
    return folder / f"{psr.name}.feather"


def covariance_of(pulsar, span=SPAN):
    """Of the noise model that a pulsar was given, in s^2."""
    noise, matrix = pulsar.own_noise, np.diag(pulsar.errors**2)
    if ecorr := noise.ecorr:
        basis = np.zeros((pulsar.toas.size, ecorr.deviation.size))
        basis[ecorr.toa, ecorr.epoch] = ecorr.deviation[ecorr.epoch]
        matrix += basis @ basis.T
    return matrix + sum(b @ b.T for b in (p.basis(pulsar.toas, span) for p in noise.red))
