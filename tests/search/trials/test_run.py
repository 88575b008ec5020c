"""Injections in a user's data, by the command and in the workflow."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import ptafstat as pf
from commands import forked_ptafstat, forked_snakemake, write_config
from ptafstat._config.search import SearchSettings
from ptafstat._config.verdicts import Injections
from ptafstat._files.storing.atomic import read_record
from ptafstat._files.storing.results import read_frame
from ptafstat._inference.source import stopping_rule
from ptafstat._search.mock import write_mock
from ptafstat._search.trials import run, truths
from ptafstat._search.trials.trial import run_trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"quick": True, "fmin_nhz": 15, "fmax_nhz": 21, "nside": 2}
FAINT = (1e-16, 1e-15)  # so that no rival is weighed


@pytest.fixture(scope="module")
def mock(tmp_path_factory):
    folder, array = tmp_path_factory.mktemp("mock"), {"toas": 120}
    write_mock(
        folder, truths._mock("noise", 4, np.random.default_rng(0), False).model_copy(update=array)
    )
    return str(folder)


@pytest.fixture
def inject(mock, tmp_path, monkeypatch):
    """It gives the table, and the numbers of the injections that had to be searched."""
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: path.touch())

    def injected(count, options=(), **ranges):
        searched = []

        def backwards(search, numbers):
            searched.extend(numbers)
            return ((number, search(number)) for number in numbers[::-1])

        monkeypatch.setattr(run, "on_every_core", backwards)
        settings = SearchSettings(files=[mock], **QUICK | dict(options))
        run.run_injections(settings, Injections(count=count, **ranges), tmp_path, print)
        return read_frame(tmp_path / "injections.csv"), searched

    return injected


def test_only_what_is_missing_or_changed_is_searched_and_gives_the_same(inject, tmp_path):
    first, _ = inject(2, h0=FAINT)
    (tmp_path / ".injections/trials/injection-0.json").unlink()
    more, searched = inject(3, h0=FAINT)
    assert searched == [0, 2]
    assert more[:2].equals(first)
    assert more["true_h0"].between(*FAINT).all()
    assert not more["detected"].any()
    assert inject(1, h0=FAINT, frequency_nhz=(16, 17))[1] == [0]
    assert read_record(tmp_path / "injections.json")["prior"]["frequency_nhz"] == pytest.approx(
        [16, 17]
    )


def test_the_snr_is_that_of_what_was_added_and_the_default_h0_straddles_it(inject, mock, tmp_path):
    inject(1, h0=FAINT)
    data = run._data(SearchSettings(files=[mock], **QUICK), tmp_path / ".injections")
    trials = [truths.injection(tmp_path, number, data, {}) for number in range(30)]
    assert np.quantile([trial.truth["true_snr"] for trial in trials], 0.2) < 6
    assert np.quantile([trial.truth["true_snr"] for trial in trials], 0.8) > 12

    def chi_squared(sign):
        each = zip(data.pulsars, trials[0].analysis.pulsars, strict=True)
        pulsars = [
            replace(p, residuals=p.residuals + sign * (q.residuals - p.residuals)) for p, q in each
        ]
        return truths.Likelihood(pulsars, data.given.background).chi_squared().chi_squared

    power = (chi_squared(1) + chi_squared(-1)) / 2 - chi_squared(0)
    assert trials[0].truth["true_snr"] ** 2 == pytest.approx(power)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"frequency_nhz": (2e-8, 3e-8)}, "frequency_nhz must lie within .* 15 to 21"),
        ({"chirp_mass_msun": (8, 9)}, "chirp_mass_msun must lie within"),
        ({"h0": (1e-14, 1e-9)}, "h0 must lie within"),
    ],
)
def test_a_range_beyond_the_search_is_refused_at_once(inject, tmp_path, ranges, message):
    with pytest.raises(pf.InputError, match=message):
        inject(1, **ranges)
    assert not list(tmp_path.iterdir())


def test_a_users_table_is_not_overwritten(inject, tmp_path):
    (tmp_path / "injections.csv").write_text("mine")
    with pytest.raises(pf.InputError, match="would be overwritten"):
        inject(1)


@pytest.mark.slow
def test_the_limit_is_that_of_a_whole_search_in_the_sources_bin(inject, mock, tmp_path):
    options = {"limits": True, "evolving": False}
    row = inject(1, options, h0=FAINT, frequency_nhz=(19.5, 20))[0].iloc[0]
    data = run._data(SearchSettings(files=[mock], **QUICK | options), tmp_path / ".injections")
    ranges = {"h0": FAINT, "frequency_nhz": (19.5, 20)}
    searched = truths.injection(tmp_path, 0, data, ranges).analysis
    options |= QUICK | {"nside": 1, "seed": searched.settings.seed}
    pf.search(searched.as_read, tmp_path / "whole", **options)
    limits = read_frame(tmp_path / "whole/limits.csv")
    assert row["h0_limit"] == limits.query("low_hz < 19.5e-9 < high_hz")["h0_95"].item()
    assert row["limit_holds"]


@pytest.mark.slow
def test_a_mock_of_the_pp_test_is_found_and_has_its_levels(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping_rule, "PARTICLES", 128)
    monkeypatch.setattr(stopping_rule, "_BUDGET", 1)
    run_trial(tmp_path / "trial.json", "prior", 0, seed=1)
    row = read_record(tmp_path / "trial.json")["trial"]
    assert row["detected"]
    assert 0 < row["h0_level"] < 1
    assert 0 < row["chirp_mass_level"] < 1


@pytest.mark.slow
def test_the_workflow_gives_the_commands_numbers(mock, tmp_path):
    flags = [
        f"--{key.replace('_', '-')}={value}".removesuffix("=True") for key, value in QUICK.items()
    ]
    output = forked_ptafstat(tmp_path, "inject", mock, "--out", "out", "--count", 1, *flags)
    write_config(tmp_path, searches={"mine": {"files": mock, "injections": 1, **QUICK}})
    closing = forked_snakemake(tmp_path, "figures/mine_efficiency.pdf", "figures/mine_pp.pdf")
    table = (tmp_path / "out/injections.csv").read_text()
    assert (tmp_path / "results/mine/injections.csv").read_text() == table
    (line,) = (line for line in output.splitlines() if line.startswith("Detected"))
    assert f"mine: {line}" in closing
