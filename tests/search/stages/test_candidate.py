"""The verdict checks the very peak that it names."""

from types import SimpleNamespace

import pytest

from ptafstat._search.stages.candidate import _row_of_candidate


@pytest.mark.parametrize(
    ("two_f", "likeliest", "source", "chosen"),
    [
        ([30, 9, 9], None, None, 10),
        ([30, 9, 9], 29.5, None, 30),
        ([60, 9, 9], 29.5, None, 10),
        ([60, 9, 9], 29.5, 20.4, 20),
    ],
)
def test_the_candidate_lies_where_the_evidence_does(two_f, likeliest, source, chosen):
    rows = [
        {"frequency_hz": float(f), "two_f": own} for f, own in zip([10, 20, 30], two_f, strict=True)
    ]
    analysis = SimpleNamespace(
        given=SimpleNamespace(span=1),
        earlier=["binaries"],
        peaks=[SimpleNamespace(source=SimpleNamespace(frequency=source))] * bool(source),
        result=lambda stage: {"likeliest_hz": likeliest},
    )
    assert _row_of_candidate(analysis, rows)["frequency_hz"] == chosen
