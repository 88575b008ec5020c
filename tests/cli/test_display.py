"""What a search prints."""

import pytest

from ptafstat._cli import display

ROW = {
    "name": "M87",
    "frequency_hz": 1e-8,
    "h0_95": 2e-14,
    "ln_bayes_factor": 0.0,
    "converged": True,
    "bounded_by_prior": False,
    "reaches_mergers": False,
}


@pytest.mark.parametrize(
    ("flags", "caveat"),
    [
        ({}, ""),
        ({"converged": False}, " (not converged)"),
        ({"bounded_by_prior": True}, " (no limit: the prior ends here)"),
        ({"reaches_mergers": True}, ""),  # only the mass that h0 was converted to is no limit
        (
            {"reaches_mergers": True, "chirp_mass_95_error_msun": 1e8},
            " (no limit: such a binary merges)",
        ),
    ],
)
def test_a_flagged_limit_is_not_printed_as_a_plain_one(capsys, flags, caveat):
    found = dict.fromkeys(["lowest", "highest_bayes_factor"], ROW | flags)
    found |= {"ln_bayes_factor_band": 0.0, "count": 1, "lowest_mass": None}
    display._limits(
        {"limits": found, "target": None, "targets": found, "candidate": {"measured": False}}
    )
    printed = capsys.readouterr().out
    assert f"h0 < 2e-14 at 10.00 nHz{caveat}\n" in printed
    assert f"h0 < 2e-14, for M87{caveat}\n" in printed
