"""A search's limits over the sky."""

import healpy
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dense
import ptafstat as pf
from ptafstat._cli.app import app
from ptafstat._inference.source import screened_rule
from ptafstat._inference.source.source_prior import CHIRP_MASSES
from search.small_posteriors import GRID, NOISE, h0_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_limits_are_those_of_the_library_on_any_number_of_cores(tmp_path, monkeypatch, no_figures):
    options = GRID | {"limits": True, "target": (200, -30), "target_distance_mpc": 85}
    options["evolving"] = False
    for cores in 1, 2:
        monkeypatch.setattr("ptafstat._machine.usable_cores", lambda cores=cores: cores)
        record = pf.search(NOISE, tmp_path / str(cores), **options)
    for name in "limits.csv", "target.csv", "limits_map.fits":
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()

    statistic, frequency = pf.FStatistic(NOISE), record["limits"]["lowest"]["frequency_hz"]
    sky, target = (pd.read_csv(tmp_path / f"1/{name}.csv").iloc[0] for name in ("limits", "target"))
    limits, _, distances = healpy.read_map(tmp_path / "1/limits_map.fits", field=None)
    for limit, at, direction in [
        (sky.h0_95, 1e-8, None),
        (target.h0_95, 1e-8, np.radians([120, 200])),
        *((limits[n], frequency, healpy.pix2ang(1, n)) for n in (limits.argmin(), limits.argmax())),
    ]:
        expected = pf.posterior(
            statistic, at, direction=direction, seed=1, chirp_mass=None
        ).upper_limit()
        assert limit / expected == pytest.approx(1, abs=0.07)
    detection = pf.posterior(statistic, 1e-8, prior="log-uniform", seed=1, chirp_mass=None)
    assert sky.ln_bayes_factor == pytest.approx(detection.ln_bayes_factor, abs=0.05)
    np.testing.assert_allclose(h0_of(1e9, distances, frequency), limits)
    np.testing.assert_allclose(h0_of(1e9, sky.distance_mpc, 1e-8), sky.h0_95)
    np.testing.assert_allclose(h0_of(target.chirp_mass_95_msun, 85, 1e-8), target.h0_95)


@pytest.mark.slow
def test_a_large_array_screens_its_limits_but_at_a_loud_source(tmp_path, monkeypatch, no_figures):
    source = pf.Source(1, 2, 3e-8, 1.5e-14, 0.9, 0.3, 0.5)
    pulsars = dense.regular_array(np.random.default_rng(1), 16, 1e-7, [source])
    by_chains, sample = [], screened_rule.sample
    monkeypatch.setattr(
        screened_rule, "sample", lambda *given: by_chains.append(given[1]) or sample(*given)
    )
    for cores in 1, 2:
        monkeypatch.setattr("ptafstat._machine.usable_cores", lambda cores=cores: cores)
        pf.search(pulsars, tmp_path / str(cores), **GRID, limits=True, evolving=True)
    for name in "limits.csv", "limits_map.fits":
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    of_limits = [prior.frequency[0] for prior in by_chains if prior.kind == "uniform"]
    assert of_limits == pytest.approx([3e-8] * 2, abs=1e-12)

    faint, loud = pd.read_csv(tmp_path / "1/limits.csv").itertuples()
    quiet = dense.regular_array(np.random.default_rng(1), 16, 1e-7)  # the source is subtracted
    expected = pf.posterior(pf.FStatistic(quiet), 1e-8, chirp_mass=CHIRP_MASSES, seed=1)
    assert abs(faint.h0_95 - expected.upper_limit()) < 3 * np.hypot(
        faint.h0_95_error, expected.upper_limit_error()
    )
    assert loud.ln_bayes_factor > 10


@pytest.mark.slow
def test_the_command_draws_all_and_notes_a_low_prior(tmp_path):
    def command(line):
        done = CliRunner().invoke(app, line.format(tmp_path).split())
        assert done.exit_code == 0, done.output
        return done.output

    command("simulate --out {}/mock --pulsars 5 --toas 120 --strain 0")
    printed = command(
        "search {0}/mock --out {0}/found --nside 1 --frequencies 2 --quick --limits --localise "
        "--seed 3 --h0-max 1e-15 --target 12:30:49,-00:30:00 --target-distance-mpc 16"
    )
    for words in "regions", "chirp mass below", "raise --h0-max", "no detected binary":
        assert words in printed
    for stem in "limits", "limits_map", "localisation", "corner", "target":
        assert (tmp_path / f"found/{stem}.pdf").stat().st_size > 5000
