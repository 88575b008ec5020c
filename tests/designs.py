"""Small experiments, laid over the shipped config."""

import pandas as pd

from commands import ROOT
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.estimates import estimates
from ptafstat._experiments.realisation import Realisation

REAL = {"amplitude": 2.4e-15, "pulsar_term": True, "continuous": True}
OWN_TOAS = {
    "pulsars": 4,
    "span_yr": [6, 10],
    "cadence_days": [21, 30],
    "uneven": True,
    "timing_model": "quadratic",
    "fixed_positions": True,
}
MOCK = {"pulsars": 4, "toas": 80, "timing_columns": 10, "span_yr": 10, "frequency_nhz": 20}
MOCK |= {"strain": 1e-14, "ra_deg": 150, "dec_deg": -20, "amplitude": 2.4e-15, "seed": 0}
CATALOGUE = """name,ra,dec,white_noise_ns,span_yr,red_log10_A,red_gamma
a,10,10,100,12,-14,3
b,100,-40,200,,,
c,200,50,300,5,,
"""


def design_of(**experiment):
    overrides = {"nside": 2, "experiments": {"mine": experiment}}
    return Design.of("mine", load_config(ROOT / "config.yaml", overrides))


def shipped(name, **changes):
    return Design.of(name, load_config(ROOT / "config.yaml", {"extensions": {name: changes}}))


def first_setup(design):
    return next(iter(design.setups.values()))


def pulsars_of(design, index=0):
    return Realisation(design, index).noiseless(first_setup(design))


def table(design, count=1):
    return pd.DataFrame(estimates(design, range(count)))
