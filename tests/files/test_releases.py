"""Pulsars that several releases time."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import dense
import ptafstat as pf
from commands import forked_ptafstat, forked_snakemake
from dense import DAY, YEAR
from made_up import CHROMATIC, DIP, WHITE, covariance_of, observed, saved
from ptafstat._config.search import SearchSettings
from ptafstat._files.noise.building import raw_pulsar, with_terms
from ptafstat._files.storing.feather import write_feather
from ptafstat._files.timing.feather import read_feather
from ptafstat._files.timing.record import DmMeasurements, from_enterprise
from ptafstat._inference.detection.rivals import weigh_rivals
from ptafstat._notes import ArrayNotes
from ptafstat._physics.measurements import Release
from ptafstat._physics.pulsar import noise_changed, without_noise
from ptafstat._physics.releases import join
from ptafstat._search.selection import selected
from ptafstat._statistic.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RED = {"red_noise_log10_A": -13.3, "red_noise_gamma": 3}
BACKGROUND = pf.Background(pf.PowerLaw(2e-14), n_modes=5)
PLACE = 2.1e-8, 1.0, 2.0


def again(psr, seed, noise, name=None):
    """The same pulsar, as another release has it."""
    other = observed(seed, noise)
    entries = {key.replace(other.name, name or psr.name): v for key, v in other.noisedict.items()}
    vars(other).update(name=name or psr.name, pos=psr.pos, noisedict=entries)
    return other


def cut(psr, rows):
    part = copy.copy(psr)
    for key in "toas", "residuals", "toaerrs", "freqs", "backend_flags", "Mmat":
        setattr(part, key, getattr(psr, key)[rows])
    return part


def in_folders(tmp_path, **releases):
    for name, pulsars in releases.items():
        (tmp_path / name).mkdir()
        for psr in pulsars:
            saved(tmp_path / name, psr)
    return [tmp_path / name for name in releases]


def test_joined_pulsars_agree_with_a_dense_covariance(tmp_path):
    north = [observed(index, WHITE | RED | CHROMATIC) for index in range(3)]
    other = WHITE | DIP | {"a_efac": 0.7, "dm_gp_log10_A": -12.8, "dm_gp_gamma": 3}
    folders = in_folders(tmp_path, north=north, south=[again(north[1], 7, other)])
    pulsars = pf.read_pulsars(folders, red_modes=12)
    assert [p.toas.size for p in pulsars] == [50, 100, 50]

    # Each release alone, with its red noise left for the whole pulsar.
    alone = [p for folder in folders for p in pf.read_pulsars(folder, red_modes=12)]
    span, stacked, own = np.ptp(np.concatenate([p.toas for p in alone])), [], []
    for parts in [alone[0]], [alone[1], alone[3]], [alone[2]]:
        toas, residuals = (
            np.hstack([vars(p)[key] for p in parts]) for key in ("toas", "residuals")
        )
        design = scipy.linalg.block_diag(*(p.design_matrix for p in parts))
        stacked.append(pf.Pulsar(parts[0].name, parts[0].position, toas, residuals, 1e-6, design))
        chromatic = [[r for r in p.own_noise.red if r.scale is not None] for p in parts]
        blocks = [
            covariance_of(noise_changed(p, red=r)) for p, r in zip(parts, chromatic, strict=True)
        ]
        red = dense.red_covariance(toas, toas, lambda f: np.full_like(f, 10**-13.3), 12, span)
        own.append(scipy.linalg.block_diag(*blocks) + red)
    expected = dense.Dense(stacked, BACKGROUND, own).f(PLACE[0], PLACE[1:])
    assert pf.FStatistic(pulsars, BACKGROUND).at(*PLACE) == pytest.approx(expected, rel=1e-7)


@settings(max_examples=8)
@given(st.floats(0.3, 0.7), st.booleans())
def test_toas_split_in_two_give_what_the_whole_gives_with_two_timing_models(share, swapped):
    whole = [observed(index, WHITE | RED) for index in range(3)]
    early = whole[0].toas < np.quantile(whole[0].toas, share) + DAY
    halves = [cut(whole[0], early), cut(whole[0], ~early)][:: -1 if swapped else 1]
    whole[0].Mmat = np.hstack([whole[0].Mmat * early[:, None], whole[0].Mmat * ~early[:, None]])
    split, unsplit = (
        pf.FStatistic(pf.read_pulsars(data), BACKGROUND).at(*PLACE)
        for data in ([halves[0], *whole[1:], halves[1]], whole)
    )
    assert split == pytest.approx(unsplit, rel=1e-7)


def test_a_shared_observation_counts_once_even_if_it_was_processed_anew():
    psr = observed(0, WHITE)
    days = np.quantile(psr.toas, [0.3, 0.5]) + DAY
    early, late = cut(psr, psr.toas < days[1]), cut(psr, psr.toas > days[0])
    early.toas, early.freqs = early.toas + 40, early.freqs * 1.05
    shared = early.toas.size + late.toas.size - 50
    with pytest.warns(UserWarning, match=rf"{shared} TOA\(s\) of objects are left out"):
        (pulsar,) = pf.read_pulsars([early, late])
    assert pulsar.toas.size == 50
    assert pf.read_pulsars([psr, early])[0].toas.size == 50


def test_the_same_release_is_refused_and_so_are_two_pulsars_of_one_name(tmp_path):
    psr = observed(0, WHITE)
    folders = in_folders(tmp_path, first=[psr], second=[psr])
    with pytest.raises(
        pf.InputError, match=r"twice, with the same observations in .*first.*second"
    ):
        pf.read_pulsars(folders)
    elsewhere = again(psr, 1, WHITE)
    elsewhere.pos = -psr.pos
    with pytest.raises(pf.InputError, match="twice, at different positions"):
        pf.read_pulsars([psr, elsewhere])


@pytest.fixture
def two_names(tmp_path):
    north = again(observed(0, WHITE), 0, WHITE, "B1855+09")
    south = again(north, 1, {"c_efac": 1.1}, "J1857+0943")
    south.backend_flags = np.full(50, "c")
    return in_folders(tmp_path, north=[north, observed(2, WHITE)], south=[south])


def test_a_dictionary_goes_to_the_release_whose_backends_it_names(two_names):
    def errors(**options):
        pulsar = pf.read_pulsars(two_names, **options)[0]
        assert pulsar.name == "J1857+0943"
        return pulsar.errors

    for name in "B1855+09", "J1857+0943", "J1857+0943@south":
        ratios = errors(noise={f"{name}_c_efac": 2.2}) / errors()
        np.testing.assert_allclose(ratios, np.repeat([1, 2], 50))
    merged = {f"B1855+09_{key}": value for key, value in (WHITE | RED).items()}
    merged |= {"J1857+0943_c_efac": 1.1, "J1857+0943_red_components": None}
    assert pf.read_pulsars(two_names, noise=merged)[0].own_noise.red_noise
    with pytest.raises(pf.InputError, match="given 2 times"):
        pf.FStatistic([pulsar for folder in two_names for pulsar in pf.read_pulsars(folder)])
    joint = {f"B1855+09_{key}": value for key, value in RED.items()}
    red = pf.read_pulsars(two_names, noise=joint)[0].own_noise.red_noise
    assert red.spectrum.amplitude == pytest.approx(10**-13.3, abs=0)


@pytest.mark.parametrize(
    ("typed", "left"), [("B1855+09", 1), ("J1857+0943", 1), ("b1855+09@North", 2)]
)
def test_either_name_excludes_a_pulsar_and_a_release_only_its_part(two_names, typed, left):
    options = SearchSettings.model_validate({"files": ["-"], "exclude": [typed]})
    assert len(selected(pf.read_pulsars(two_names, join=False), options)) == left


def test_a_joined_pulsar_can_be_cut_and_have_its_noise_undone():
    psr = observed(0, WHITE | CHROMATIC)
    other = again(psr, 1, WHITE | DIP)
    (pulsar,) = pf.read_pulsars([psr, other])
    raw = without_noise(pulsar)
    np.testing.assert_allclose(raw.errors, np.r_[psr.toaerrs, other.toaerrs])
    np.testing.assert_allclose(raw.residuals, np.r_[psr.residuals, other.residuals])
    assert len(raw.measured.backends.present()) == 4
    rows = np.arange(10, 80)
    expected = covariance_of(pulsar)[np.ix_(rows, rows)]
    np.testing.assert_allclose(covariance_of(pulsar.select(rows)), expected, atol=1e-25)


def test_wideband_dms_constrain_only_their_own_release_when_the_noise_is_built_again():
    psr, rng = observed(0, WHITE), np.random.default_rng(0)
    other = again(psr, 1, WHITE)
    design = np.column_stack([psr.Mmat, 4.1e3 / psr.freqs**2])
    errors = np.full(50, 1e-3)
    dms = DmMeasurements(errors * rng.normal(size=50), errors, errors, np.eye(4)[[3] * 50])
    wide = replace(from_enterprise(psr), design_matrix=design, wideband=dms)

    def built(pulsar):
        return with_terms(without_noise(pulsar), [], ArrayNotes(), at_telescope=False)

    pulsar = join("A", [built(raw_pulsar(one)) for one in (from_enterprise(other), wide)])
    expected, rebuilt = (pf.FStatistic([one]).fp(PLACE[0]) for one in (pulsar, built(pulsar)))
    assert rebuilt == pytest.approx(expected, rel=1e-7)
    assert pulsar.design_matrix.shape[1] == 6


def test_a_files_red_modes_keep_their_frequencies_on_a_longer_span(tmp_path):
    psr = observed(0, WHITE)
    later = again(psr, 1, WHITE)
    later.toas = later.toas + 10 * YEAR
    stated = observed(2, WHITE | RED | {"red_components": 10})
    folders = in_folders(tmp_path, early=[psr, stated], late=[later])
    assert pf.read_pulsars(folders)[1].own_noise.red_noise.n_modes in (20, 21, 22)


def test_an_error_of_one_releases_clock_is_a_rival():
    rng = np.random.default_rng(0)
    pulsars = dense.regular_array(rng, 12, 1e-7)
    for index in range(6):
        error = 1e-7 * np.sin(2 * np.pi * 1.5e-8 * pulsars[index].toas)
        pulsars[index] = replace(pulsars[index], residuals=pulsars[index].residuals + error)

    def weighed(scales):
        labelled = [
            noise_changed(p, measured=replace(p.measured, releases=(Release(time_scale=own),)))
            for p, own in zip(pulsars, np.repeat(scales, 6).tolist(), strict=True)
        ]
        return weigh_rivals(Likelihood(labelled), 1.5e-8, np.random.default_rng(1))

    apart, alike = weighed(["TT(TAI)", "TT(BIPM2019)"]), weighed(["TT(TAI)"] * 2)
    assert apart.strongest == "clock"
    assert not apart.source_wins
    assert alike.rivals["clock"] < 0.7 * apart.rivals["clock"]


@pytest.mark.slow
def test_a_search_fits_each_release_and_reports_it(tmp_path):
    forked_ptafstat(tmp_path, "simulate", "--out", "mock", "--pulsars", 4, "--toas", 240)
    for index, file in enumerate(sorted(tmp_path.glob("mock/*.feather"))):
        whole = read_feather(file)
        early = whole.toas < np.median(whole.toas) + DAY
        for name, rows in [("early", early), ("late", ~early)][: 1 + (index > 0)]:
            arrays = {k: v[rows] for k, v in vars(whole).items() if np.shape(v)[:1] == early.shape}
            (tmp_path / name).mkdir(exist_ok=True)
            write_feather(tmp_path / name / file.name, replace(whole, **arrays, flags={}))
    options = {"quick": True, "fit_pulsars": True, "nside": 2, "frequencies": 8, "fmax_nhz": 30}
    folders = [str(tmp_path / name) for name in ("early", "late")]
    record = pf.search(folders, tmp_path / "found", **options)
    assert (len(record["pulsars"]), len(record["pulsar_noise"]["pulsars"])) == (4, 7)
    assert [row["release"] for row in record["releases"]] == ["early", *["early", "late"] * 3]
    assert any("may differ in ephemeris or clock" in note for note in record["notes"])
    assert "What each release brings" in (tmp_path / "found/report.html").read_text()

    config = {"searches": {"both": {"files": folders, **options}}}
    (tmp_path / "config.yaml").write_text(json.dumps(config))
    forked_snakemake(tmp_path, "results/both/search.json")
    del options["fit_pulsars"]
    noise = [tmp_path / f"found/{name}.json" for name in ("pulsar_noise", "noise_best")]
    read_back = pf.search(folders, tmp_path / "again", noise=noise, **options)
    by_rules = json.loads((tmp_path / "results/both/search.json").read_text())
    two_f = record["highest_peak"]["two_f"]
    assert by_rules["highest_peak"]["two_f"] == pytest.approx(two_f, rel=1e-9)
    assert read_back["highest_peak"]["two_f"] == pytest.approx(two_f, rel=1e-6)
