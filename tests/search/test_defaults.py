"""Searches with no option but the band, of data on which a scan alone goes wrong."""

import json

import healpy
import pytest

import ptafstat as pf
from ptafstat._search.mock import MockSettings, write_mock
from search.small_searches import table

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]
MOCK = {"pulsars": 8, "toas": 400, "timing_columns": 9, "span_yr": 15, "seed": 0}
MOCK |= {"ra_deg": 150, "dec_deg": -20, "amplitude": 2.4e-15, "frequency_nhz": 20}


def searched(folder, source, **band):
    truth = write_mock(folder / "mock", MockSettings(**MOCK | source))["source"]
    return truth, pf.search(folder / "mock", folder, **band)


def test_a_heavy_binary_has_one_answer_everywhere_and_is_drawn(tmp_path):
    source = {"strain": 5e-14, "pulsar_terms": True, "evolve": True, "chirp_mass_msun": 2e9}
    truth, record = searched(tmp_path, source, fmin_nhz=14, fmax_nhz=23)
    found, (row,) = record["candidate"], table(tmp_path, "resolved").to_dict("records")
    assert record["verdict"]["finding"] == "candidate"
    assert not record["resolved"]["unresolved"]
    for key in "frequency_hz", "ra_deg", "dec_deg", "h0_95", "area_90_deg2", "ln_bayes_factor":
        assert [row[key], record["localisation"][key]] == pytest.approx([found[key]] * 2, abs=0)
    levels = healpy.read_map(tmp_path / "localisation.fits", field=1)
    assert healpy.get_interp_val(levels, 150, -20, lonlat=True) < 0.995
    assert found["h0"] / truth["h0"] == pytest.approx(1, abs=0.25)
    assert found["chirp_mass_msun"] == pytest.approx(2e9, rel=0.25)
    (own,) = table(tmp_path, "limits").query("low_hz <= 2e-8 < high_hz").itertuples()
    assert own.h0_95 > 0.95 * found["h0_95"]
    assert not [note for note in record["notes"] if "could not be made" in note]
    assert record == json.loads((tmp_path / "search.json").read_text())


def test_a_very_loud_binary_leaves_no_misfit(tmp_path, no_figures):
    source = {"strain": 2e-12, "pulsar_terms": True}
    _, record = searched(tmp_path, source, fmin_nhz=16, fmax_nhz=24, limits=False)
    assert record["reduced_chi_squared"] == pytest.approx(1, abs=0.1)
    found = record["candidate"]
    assert (found["ra_deg"], found["dec_deg"]) == pytest.approx((150, -20), abs=3)


def test_a_source_just_past_the_band_is_followed(tmp_path, no_figures):
    source = {"strain": 1.5e-13, "frequency_nhz": 41}
    _, record = searched(tmp_path, source, fmin_nhz=36, fmax_nhz=40, limits=False)
    assert record["candidate"]["frequency_hz"] == pytest.approx(41e-9, abs=2e-10)


def test_a_table_with_no_noise_model_is_fitted_and_gets_limits(outside, tmp_path, no_figures):
    data = outside / "cases/excess_at_all_frequencies/residuals.csv"
    record = pf.search(data, tmp_path, fmax_nhz=12)
    assert record["verdict"]["finding"] == "none"
    assert len(record["pulsar_noise"]["pulsars"]) == len(record["pulsars"])
    limits = table(tmp_path, "limits")
    assert list(limits.low_hz[1:]) == list(limits.high_hz[:-1])
    assert record["ln_bayes_factor_band"] == record["limits"]["ln_bayes_factor_band"]
    assert not (tmp_path / "localisation.fits").exists()


def test_a_stated_amplitude_is_held_while_the_red_noise_is_fitted(tmp_path, no_figures):
    searched(tmp_path, {"strain": 0, "pulsars": 4}, fmax_nhz=6, amplitude=1e-15, limits=False)
    chain = table(tmp_path, "noise_chain")
    assert set(chain.gw_log10_A) == {-15}
    assert chain.MOCK001_red_noise_log10_A.std() > 0.1
