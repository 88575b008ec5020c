"""The trials of the verdict, and their tally."""

from dataclasses import replace

import numpy as np
import pytest

import ptafstat as pf
from commands import forked_snakemake, write_config
from ptafstat._config.verdicts import TrialCounts
from ptafstat._files.storing.results import read_frame
from ptafstat._search.mock import write_mock
from ptafstat._search.trials import truths
from ptafstat._search.trials.tally import tally


def test_a_sources_snr_is_that_of_the_likelihood_ratio(tmp_path):
    """Without its pulsar terms and noise, a source has 2F = S/N squared in its own direction."""
    mock = truths._mock("source", 4, np.random.default_rng(0), evolves=False)
    mock = truths._with_snr(mock.model_copy(update={"pulsar_terms": False}), 12, tmp_path)
    write_mock(tmp_path, mock)
    theta, phi = np.radians([90 - mock.dec_deg, mock.ra_deg])
    source = pf.Source(theta, phi, mock.frequency_nhz * 1e-9, mock.strain, 0.9, 0.4, 0.7)
    signal = [
        replace(p, residuals=source.residuals(p.position, p.toas))
        for p in pf.read_pulsars(tmp_path)
    ]
    statistic = pf.FStatistic(signal, pf.Background(pf.PowerLaw(2.4e-15), 14))
    assert 2 * statistic.at(source.frequency, theta, phi) == pytest.approx(144)


def test_the_tally_counts_each_truths_findings():
    trials = [
        {"truth": truth, "finding": finding, "cause_is_right": right, "false_alarm": alarm}
        for truth, finding, right, alarm in [
            ("noise", "none", False, 0.5),
            ("noise", "none", False, 0.05),
            ("clock", "doubtful_candidate", True, 0.005),
        ]
    ]
    noise, clock = tally(trials)
    assert (noise["trials"], noise["none"], noise["false_alarm_under_0.1"]) == (2, 2, 1)
    assert (clock["candidate"], clock["doubtful_candidate"], clock["right_cause_named"]) == (
        0,
        1,
        1,
    )


@pytest.mark.slow
def test_the_target_makes_its_table_and_figure(tmp_path):
    counts = dict.fromkeys(TrialCounts.model_fields, 0) | {"noise": 1, "one_pulsar": 1}
    write_config(tmp_path, verdicts={"pulsars": 5, "trials": counts})
    assert "`candidate` in noise 0 of 1" in forked_snakemake(tmp_path, "verdicts")
    assert list(read_frame(tmp_path / "results/verdicts/verdicts.csv").trials) == [1, 1]
    assert (tmp_path / "figures/verdicts.pdf").exists()
