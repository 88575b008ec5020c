"""Limits, evolving binaries, targets and the whole analysis, on a large mock and two cores."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ptafstat as pf
from at_scale import LARGE, command_of, mock
from ptafstat._physics.units import SOLAR_MASS
from timing import SEARCH_BACKGROUND, print_table, run_measured, seconds

HEADER = ["Work", "Time", "Peak memory"]
ERRORS = "Median and largest error, and limits over 5% and 10%"
LOUD_BINARY = "--pulsar-terms", "--chirp-mass-msun", 1e9
N_TARGETS = 127  # as many as NANOGrav's list of candidates has


def searched(work: str, data: Path, *options: object, table: str | None = None) -> list[str]:
    """With a `table` of limits, also their largest Monte Carlo error."""
    with tempfile.TemporaryDirectory() as folder:
        command = command_of("search", data, "--out", "found", *options)
        elapsed, gigabytes, _ = run_measured(command, Path(folder))
        row = [work, f"{elapsed:.0f} s", f"{gigabytes:.2f} GB"]
        if table:
            found = pd.read_csv(Path(folder, "found", table))
            errors = found.h0_95_error / found.h0_95
            over = ", ".join(str((errors > level).sum()) for level in (0.05, 0.1))
            row.append(f"{errors.median():.1%}, {errors.max():.1%}, {over}")
    return row


def evolving() -> None:
    statistic = pf.FStatistic(pf.read_pulsars(mock(*LARGE, *LOUD_BINARY)), SEARCH_BACKGROUND)
    band, masses, found = (19e-9, 21e-9), (1e7 * SOLAR_MASS, 1e10 * SOLAR_MASS), []
    statistic.fp(band[1])  # the reduction, which the search before a posterior has paid for
    elapsed = seconds(
        lambda: found.append(pf.posterior(statistic, band, seed=0, chirp_mass=masses))
    )
    (one,) = found
    row = [f"{elapsed:.1f} s", f"{one.ln_bayes_factor:.1f}", one.converged]
    print_table("One evolving posterior of a loud source", ["Time", "ln B", "Converged"], [row])


def targets(given: Path | None) -> None:
    """Unless a table is `given`, the galaxies are drawn at random."""
    with tempfile.TemporaryDirectory() as folder:
        table, rng = given or Path(folder, "targets.csv"), np.random.default_rng(0)
        if not given:
            columns = {
                "name": [f"galaxy{number}" for number in range(N_TARGETS)],
                "ra_deg": rng.uniform(0, 360, N_TARGETS),
                "dec_deg": np.degrees(np.arcsin(rng.uniform(-1, 1, N_TARGETS))),
                "distance_mpc": 10 ** rng.uniform(2, 4, N_TARGETS),
                "gw_frequency_nhz": rng.uniform(5, 60, N_TARGETS),
            }
            pd.DataFrame(columns).to_csv(table, index=False)
        row = searched("`--targets`", mock(*LARGE), "--quick", "--targets", table.resolve())
    print_table("A list of targets", HEADER, [row])


def whole_analysis(real_data: Path | None) -> None:
    """With no option, of the `real_data` or else of the large mock."""
    data = real_data.resolve() if real_data else mock(*LARGE, *LOUD_BINARY)
    row = searched("A search with no option", data, table="limits.csv")
    print_table("The whole analysis", [*HEADER, ERRORS], [row])


def combined(real_data: Path | None, epta_data: list[Path] | None) -> None:
    """Two releases in one search, with no option."""
    if real_data and epta_data:
        others = [path.resolve() for path in epta_data]
        row = searched("NANOGrav and the EPTA", real_data.resolve(), *others, table="limits.csv")
        print_table("Two releases together", [*HEADER, ERRORS], [row])


def maps(real_data: Path | None) -> None:
    """In the 22 bins of NANOGrav's maps, and with its model of the background."""
    data = real_data.resolve() if real_data else mock(*LARGE)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(edges := Path(folder, "edges.txt"), np.geomspace(1, 29.70865, 23))
        options = "--fmax-nhz", 30, "--correlation", "uncorrelated", "--fit-slope"
        row = searched("22 maps", data, *options, "--limit-bins", edges, "--limit-maps")
    print_table("A search with maps of 192 pixels", HEADER, [row])


def tutorial() -> None:
    row = searched("The tutorial's first mock", mock(20, 1000, 20), table="limits.csv")
    print_table("A search with no option", [*HEADER, ERRORS], [row])


def scatter(real_data: Path | None) -> None:
    """Of evolving limits between seeds, each with a noise fit of its own, over their errors."""
    data, tables = real_data.resolve() if real_data else mock(*LARGE), []
    options = "--simulations", 0, "--nside", 1
    for seed in range(5):
        with tempfile.TemporaryDirectory() as folder:
            command = command_of("search", data, "--out", "found", "--seed", seed, *options)
            run_measured(command, Path(folder))
            tables.append(pd.read_csv(Path(folder, "found", "limits.csv")))
    each = pd.concat(tables).assign(variance=lambda table: table.h0_95_error**2)
    each, rows = each[~each.absorbed], []
    for name, table in ("Outside the absorbed bands", each), ("Converged", each[each.converged]):
        limits = table.groupby("frequency_hz")
        ratios = (limits.h0_95.var() / limits.variance.mean()).dropna()
        share = (limits.h0_95.std() / limits.h0_95.mean()).median()
        rows.append([name, len(ratios), f"{share:.1%}", f"{np.sqrt(ratios.mean()):.2f}"])
    header = ["Limits", "Frequencies", "Median scatter", "Its rms over the stated error"]
    print_table("Limits in five seeds", header, rows)
