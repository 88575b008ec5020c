"""Reasons to doubt a candidate."""

import json
from dataclasses import replace

import numpy as np
import pytest

import ptafstat as pf
from dense import Dense
from ptafstat._physics.noise import OwnNoise, RedNoise
from ptafstat._physics.pulsar import with_noise
from search.small_searches import GRID, contents, quiet, table

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("quick_figures"),
]


def with_wave(pulsar, amplitude, frequency=2e-8):
    wave = amplitude * np.sin(2 * np.pi * frequency * pulsar.toas)
    return replace(pulsar, residuals=pulsar.residuals + wave)


@pytest.mark.slow
def test_a_lone_pulsar_is_named_tabled_and_drawn(tmp_path):
    pulsars = pf.read_pulsars(quiet({"efac": 1}, 6))
    pulsars[2] = replace(with_wave(pulsars[2], 2e-6), name=r"=$\bad$")
    with pytest.warns(UserWarning, match="alone carries the scan's peak"):
        record = pf.search(pulsars, tmp_path, **GRID)
    assert record == json.loads((tmp_path / "search.json").read_text())
    assert record["candidate"]["carried_by"] == [r"=$\bad$"]
    assert set(contents(tmp_path)) == set(record["files"]) > {"pulsars.csv", "pulsars.pdf"}

    rows, found = table(tmp_path, "pulsars"), record["candidate"]
    assert rows.name[2] == r"'=$\bad$"
    place = np.radians([90 - found["dec_deg"], found["ra_deg"]])
    span = np.ptp([pulsar.toas for pulsar in pulsars])
    background = pf.Background(pf.PowerLaw(2.4e-15), 14, span)
    for pulsar, row in zip(pulsars, rows.itertuples(), strict=True):
        alone = Dense([pulsar], background)
        rest = Dense([other for other in pulsars if other is not pulsar], background)
        assert row.reduced_chi_squared == pytest.approx(alone.inner(alone.x, alone.x) / 47)
        assert row.two_f_without == pytest.approx(2 * rest.f(found["frequency_hz"], place))


@pytest.mark.slow
def test_a_source_in_all_pulsars_is_not_doubted(tmp_path):
    source = pf.Source(1, 2, 2e-8, 2e-13)
    pulsars = [
        replace(p, residuals=p.residuals + source.residuals(p.position, p.toas))
        for p in pf.read_pulsars(quiet({"efac": 1}, 10))
    ]
    record = pf.search(pulsars, tmp_path, **GRID | {"nside": 8})
    assert record["candidate"]["two_f"] > 100
    assert not any("carries" in note for note in record["notes"])


@pytest.mark.parametrize(
    ("amplitude", "modes", "noted"), [(-13, 3, True), (-13, 30, False), (-15, 3, False)]
)
def test_a_candidate_above_red_noise_that_matters_is_noted(tmp_path, amplitude, modes, noted):
    red = {"efac": 1, "log10_A": amplitude, "gamma": 0.1, "red_components": modes}
    grid = {"fmin_nhz": 20, "fmax_nhz": 20, "nside": 2, "quick": True}
    notes = pf.search(quiet(red), tmp_path, **grid)["notes"]
    assert any("above the last mode" in note for note in notes) == noted


def test_a_second_achromatic_process_is_not_called_chromatic(tmp_path):
    # As an enterprise model's does, it has a scale of ones to tell it from the red noise.
    second = RedNoise(pf.PowerLaw(1e-13, 1.45), 3, np.ones(50))
    pulsars = [with_noise(p, OwnNoise(red=(second,))) for p in pf.read_pulsars(quiet({"efac": 1}))]
    notes = pf.search(pulsars, tmp_path, fmin_nhz=20, fmax_nhz=20, nside=2, quick=True)["notes"]
    (note,) = (note for note in notes if "above the last mode" in note)
    assert "achromatic noise of" in note
    fixed = pf.fit_noise(
        pulsars[:2], pf.Background(second.spectrum, 3), effective_draws=10, seed=0
    ).fixed
    assert "DM and chromatic noise" not in fixed
    assert "other achromatic processes" in fixed
