"""What a search prints."""

import pytest

from ptafstat._cli import display
from ptafstat._search.report import sources

ROW = {
    "name": "M87",
    "frequency_hz": 1e-8,
    "h0_95": 2e-14,
    "distance_mpc": 16.0,
    "chirp_mass_95_msun": 3e9,
    "ln_bayes_factor": -0.5,
    "converged": True,
    "bounded_by_prior": False,
    "reaches_mergers": False,
}


@pytest.mark.parametrize(
    ("flags", "line"),
    [
        ({}, "2.0e-14 3.0e9 -0.5"),
        ({"converged": False}, "2.0e-14 3.0e9 -0.5 not converged"),
        ({"bounded_by_prior": True}, "2.0e-14 3.0e9 -0.5 no limit: the prior ends here"),
        ({"reaches_mergers": True}, "2.0e-14 -0.5 no limit on the mass: such a binary merges"),
        (
            {"reaches_mergers": True, "chirp_mass_95_error_msun": 1e8},
            "-0.5 no limit: such a binary merges",
        ),
    ],
)
def test_a_flagged_limit_is_not_printed_as_a_plain_one(capsys, flags, line):
    found = dict.fromkeys(["lowest", "highest_bayes_factor"], ROW | flags)
    display._show(*sources.galaxies({"targets": found | {"count": 1, "lowest_mass": None}}))
    printed = capsys.readouterr().out
    assert f"M87 10.00 {line}" in [" ".join(one.split()) for one in printed.splitlines()]
    assert printed.isascii()
