"""From `ptafstat simulate` with a false source to a verdict that names it."""

import json

import pytest

from commands import forked_ptafstat

SIMULATE = "simulate --out mock --pulsars 12 --toas 200 --timing-columns 9 --strain 0"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "cause"),
    [("Clock", "a clock error"), pytest.param("one-pulsar", "alone", marks=pytest.mark.slow)],
)
def test_the_sentence_names_the_cause_and_it_is_drawn(tmp_path, kind, cause):
    forked_ptafstat(tmp_path, *SIMULATE.split(), "--false-source", kind, "--false-scale", 2)
    said = forked_ptafstat(
        tmp_path, *["search", "mock", "--out", "out", "--nside", "4", "--fmax-nhz", "25", "--quick"]
    )
    record, truth = (
        json.loads((tmp_path / name).read_text()) for name in ("out/search.json", "mock/truth.json")
    )
    amplitudes = truth["false_source"]["amplitudes_s"]
    assert record["rivals"]["strongest"] == truth["false_source"]["kind"]
    assert cause != "alone" or amplitudes[record["rivals"]["pulsar"]] == pytest.approx(6e-7, abs=0)
    assert f"the likelier cause is {record['rivals']['cause']}" in " ".join(said.split())
    assert cause in record["verdict"]["sentence"]
    assert set(record["rivals"]["ln_dropout_factors"]) == set(amplitudes)
    assert (tmp_path / "out/rivals.pdf").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--false-source comet", "--false-source: give one of clock"),
        ("--false-scale 2", "is for a --false-source"),
        ("--false-source loud_bin --amplitude 0", "multiple of the background"),
    ],
)
def test_a_false_source_that_cannot_be_made_is_refused(tmp_path, options, message):
    assert message in forked_ptafstat(tmp_path, *SIMULATE.split(), *options.split(), ok=False)
