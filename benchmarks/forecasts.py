"""Forecasts: how well their three shortcuts hold, and the time for the chance of a binary."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import ptafstat as pf
from at_scale import LARGE, WORKFLOW, measured, mock
from ptafstat._config.loading import load_config
from ptafstat._experiments.data_set import timed_until
from ptafstat._experiments.design import Design
from ptafstat._experiments.realisation import Realisation
from ptafstat._inference.detection.significance import blind_threshold
from ptafstat._inference.joint.peaks import OVERSAMPLING
from ptafstat._machine import pulsars_in_parallel
from ptafstat._physics.pulsar import array_span, time_range
from ptafstat._physics.units import NANO, YEAR
from ptafstat._pipeline.jobs.first_binary import chances_by_date
from ptafstat._statistic.likelihood import Likelihood
from timing import ROOT, print_table

TOP = 100 * NANO
NANOHERTZ = np.array([3, 5, 8, 12, 20, 45, 90])


def background(span: float) -> pf.Background:
    return pf.Background(pf.PowerLaw(2.4e-15), 4 * int(TOP * span + 10), 4 * span)


def data_sets(*folders: Path | Sequence[Path] | None) -> list[list[pf.Pulsar]]:
    with warnings.catch_warnings(action="ignore"):
        return [pf.read_pulsars(one) for one in [*filter(None, folders)] or [mock(20, 1000, 20)]]


def carrying(*folders: Path | Sequence[Path] | None) -> None:
    """Data are cut short and carried forward again. Pulsars that began too late are left out."""
    rows = []
    for pulsars in data_sets(*folders):
        end = time_range(pulsars)[1]
        for years in 2, 3, 5:
            whole = [p for p in pulsars if p.toas.min() < end - (years + 1) * YEAR]
            with pulsars_in_parallel():
                short = timed_until(whole, end - years * YEAR, 2 * TOP, lambda name, now: [])
                carried = timed_until(short, end, 2 * TOP, lambda name, now: [])
                model = background(array_span(whole))
                truth, *others = (
                    pf.sensitivity(pf.FStatistic(own, model), NANOHERTZ * NANO).h0()
                    for own in (whole, short, carried)
                )
            for name, h0 in zip(["Cut", "Carried forward"], others, strict=True):
                rows.append([len(whole), years, name, *(f"{r:.2f}" for r in h0 / truth)])
    header = ["Pulsars", "Years cut", "Data", *(f"{f} nHz" for f in NANOHERTZ)]
    print_table("The detectable h0, over that of the whole data", header, rows)


def blind(real_data: Path | None) -> None:
    """Against simulations under Hellings-Downs, on a search's own sky and on a finer one."""
    example = Design.of(
        "mine",
        load_config(
            ROOT / "config.yaml",
            {"experiments": {"mine": {"array": {"catalogue": str(ROOT / "examples/array.csv")}}}},
        ),
    )
    arrays = [
        Realisation(example, 0).noiseless(example.setups[0, "informed"]),
        *data_sets(real_data),
    ]
    rows = []
    for pulsars in arrays:
        span = array_span(pulsars)
        band, model = (1 / span, TOP), background(span)
        grid = np.linspace(*band, int(TOP * span * OVERSAMPLING))
        with pulsars_in_parallel():
            two_f = blind_threshold(
                Likelihood(pulsars, model), band, 0.01, np.random.default_rng(0)
            )
            statistic = pf.FStatistic(pulsars, model)
            for nside in 8, 16:
                null = pf.simulate_null(statistic, grid, nside, 4999, seed=1)
                rate = "{:.2%} ({:.2%} to {:.2%})".format(*null.false_alarm(two_f / 2))
                rows.append(
                    [len(pulsars), nside, f"{two_f:.1f}", f"{2 * null.threshold(0.01):.1f}", rate]
                )
    header = ["Pulsars", "nside", "The forecast's 2F", "simulate_null's", "Its false alarms there"]
    print_table("The threshold of a blind search", header, rows)


def census(universes: int) -> None:
    """Against the extension that simulates each universe and resolves it with the sampler."""
    own = {"realisations": universes, "sensitivity": {"fmax_nhz": 20 / (10 * YEAR) / NANO}}
    config = load_config(ROOT / "config.yaml", {"extensions": {"resolved_sources": own}})
    design = Design.of("resolved_sources", config)
    counted = chances_by_date(design, config.population_model())
    with tempfile.TemporaryDirectory() as name:
        table = "results/resolved_sources/estimates.csv"
        overlay = f"extensions={{resolved_sources: {{realisations: {universes}}}}}"
        measured("", *WORKFLOW, table, "--config", overlay, folder=Path(name))
        sampled = pd.read_csv(Path(name, table)).groupby("series")["real"]
    rows = []
    for row in counted:
        real, means = sampled.get_group(row["series"]), (row["probability"], row["mean_resolved"])
        with_one = f"{(real > 0).sum()} of {len(real)}"
        rows.append([row["series"], *(f"{m:.2f}" for m in means), with_one, f"{real.mean():.2f}"])
    header = [
        "Array",
        "Counted: probability",
        "and mean",
        "Sampled: universes with one",
        "and mean",
    ]
    print_table("Binaries resolved", header, rows)


def first_binary() -> None:
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(mock(*LARGE), Path(name, "mock"))
        sweep = {"quantity": "span_yr", "values": [15, 17.5, 20, 22.5, 25]}
        entry = {"array": {"data": "mock"}, "sweep": sweep, "sensitivity": True, "realisations": 0}
        Path(name, "config.yaml").write_text(json.dumps({"experiments": {"mine": entry}}))
        work, target = "67 pulsars at five dates", "figures/mine_first_binary.pdf"
        row = measured(work, *WORKFLOW, target, folder=Path(name))
    print_table("The chance of a resolved binary", ["Work", "Time", "Peak memory"], [row])
