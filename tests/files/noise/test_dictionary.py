"""Noise dictionaries as the collaborations publish them, and as users combine them."""

import json
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ptafstat as pf
from files.noise.test_building import BACKGROUND, DIP, WHITE, observed

RED = {"red_noise_log10_A": -13.2, "red_noise_gamma": 3.5}
DM = {"dm_gp_log10_A": -11.3, "dm_gp_gamma": 2.0}
EPTA = WHITE | DM | {"dm_gp_components": 9, "chrom_components": None}
NAMES = [f"J000{index}+00" for index in range(4)]


def keyed(keys):
    return {f"{name}_{key}".rstrip("_"): value for name in NAMES for key, value in keys.items()}


def read(own, **options):
    """F in one direction, and the notes, for four pulsars that each have the keys `own`."""
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        pulsars = pf.read_pulsars([observed(index, own) for index in range(4)], **options)
    f = pf.FStatistic(pulsars, BACKGROUND).at(9e-9, 1, 2)
    return pytest.approx(f, rel=1e-12), [str(note.message) for note in notes]


def f_of(own, **options):
    return read(own, **options)[0].expected


def test_tempos_negative_index_gets_one_note_for_the_array():
    f, (note,) = read(WHITE | RED | {"red_noise_gamma": -3.5})
    assert f == f_of(WHITE | RED)
    assert "J0000+00, J0001+00, J0002+00, J0003+00: a negative red-noise gamma" in note


def test_a_joint_fit_is_laid_over_the_pulsars_own_noise():
    own = EPTA | {"rn_log10_A": -14, "rn_gamma": -1, "red_components": None}
    f, notes = read(own, noise=keyed(RED) | {"gw_log10_A": -14.2})
    assert f == f_of(EPTA | RED)
    assert "a background (log10_A -14.2)" in notes[-1]
    assert not any("negative" in note for note in notes)


def test_white_noise_replaces_the_own_dictionary_and_names_what_goes():
    white = {"a_efac": 1.1, "b_1_efac": 1.2}
    f, notes = read(WHITE | RED | DM | DIP | {"sw_gp_gamma": 1}, noise=keyed(white))
    assert f == f_of(white)
    dropped = ["EQUAD", "ECORR", "red noise", "DM noise", "dip expd", "sw_gp_gamma"]
    assert all(f"drops its {term}" in note for term, note in zip(dropped, notes, strict=True))


def test_later_dictionaries_win_in_any_spelling(tmp_path):
    first = WHITE | {"rn_log10_A": -15, "rn_gamma": 1, "b_1_log10_tnequad": -5}
    (tmp_path / "first.json").write_text(json.dumps(keyed(first)))
    later = RED | {"b_1_log10_t2equad": -6}
    expected = {key: value for key, value in WHITE.items() if "tnequad" not in key} | later
    assert read(None, noise=[tmp_path / "first.json", keyed(later)]) == (f_of(expected), [])
    assert read(None, noise=[keyed(later), tmp_path / "first.json"])[0] == f_of(first)

    (tmp_path / "second.json").write_text(json.dumps(keyed(later | {"a_efac": 2})))
    f, (note,) = read(None, noise=tmp_path)
    assert f == f_of(expected | {"a_efac": 2})
    assert "second.json overrides values of" in note


@given(st.lists(st.integers(0, 2), min_size=9, max_size=9))
def test_a_dictionary_may_be_split_in_any_way(parts):
    keys = WHITE | RED | {"red_components": 7, "b_1_log10_ecorr": -6.4}
    pieces = [
        keyed({key: keys[key] for key, part in zip(keys, parts, strict=True) if part == number})
        for number in range(3)
    ]
    assert read(None, noise=pieces) == (f_of(keys), [])


def test_the_eptas_folder_is_read_as_it_is_published(tmp_path):
    for name in NAMES:
        own = {f"{name}_{key}": value for key, value in (WHITE | DM).items()}
        (tmp_path / f"{name}_noise.json").write_text(json.dumps(own))
    for stem, modes in {"red_dict": None, "dm_dict": 9, "chrom_dict": None}.items():
        (tmp_path / f"{stem}.json").write_text(json.dumps(dict.fromkeys(NAMES, modes)))
    f, (note,) = read(None, noise=tmp_path)
    assert f == f_of(EPTA, dm_convention="temponest")
    assert "assumed to have TempoNest's normalisation" in note
    assert read(None, noise=sorted(tmp_path.iterdir(), reverse=True))[0] == f.expected
    assert read(None, noise=tmp_path, dm_convention="temponest")[1] == []


def test_a_merged_epta_dictionary_is_doubted():
    _, (modes, normalisation) = read(EPTA, noise=keyed(WHITE | DM))
    assert "DM noise is taken to have 30 modes" in modes
    for text in "enterprise's normalisation", "own dictionary differs", "--dm-convention temponest":
        assert text in normalisation


def test_a_bare_name_says_how_it_was_read():
    f, (note,) = read(WHITE | RED | {"": 7})
    assert f == f_of(WHITE | RED | {"red_components": 7})
    assert "read as the number of red-noise modes" in note


DMEXP = {"log10_Amp": -5.5, "log10_tau": 2.3, "t0": 54500}
PLAIN = {"efac": 1.0, "log10_tnequad": -6.5}


@pytest.mark.parametrize(
    ("spelt", "usual"),
    [
        (WHITE | {"basis_ecorr_b_1_log10_ecorr": -6.3}, WHITE | {"b_1_log10_ecorr": -6.3}),
        (WHITE | {f"dmexp_{key}": value for key, value in DMEXP.items()}, WHITE | DIP),
        (
            WHITE | {f"dmexp_1_{key}": value for key, value in (DMEXP | {"idx": 1}).items()},
            WHITE | {key.replace("2.0", "1.0"): value for key, value in DIP.items()},
        ),
        (
            WHITE | {"chrom_gp_log10_A": -13, "chrom_gp_gamma": 2},
            WHITE | {"cn_4.0_gp_log10_A": -13, "cn_4.0_gp_gamma": 2},
        ),
        ({"efac": 1.0, "log10_equad": -6.5}, PLAIN),  # with EFAC 1, the two EQUADs are one
    ],
)
def test_other_spellings(spelt, usual):
    assert read(spelt)[0] == f_of(usual) != f_of(WHITE)


def test_one_object_for_each_pulsar():
    each = {"efac": 1.1, "equad": -6.5, "rn_log10_A": -13.2, "rn_spec_ind": 3.5}
    f, notes = read(None, noise=dict.fromkeys(NAMES, each), equad="tn")
    assert (f, notes) == (f_of(PLAIN | RED | {"efac": 1.1}), [])


def test_all_unknown_keys_are_in_one_message():
    noise = keyed(WHITE | {"gp_sw_gamma": 1}) | {"J0003+00_band_low_gamma": 1}
    with pytest.raises(pf.InputError, match=r"gp_sw_gamma, band_low_gamma\. .*model=pta"):
        read(None, noise=noise)
    with pytest.raises(pf.InputError, match=r"a_dmefac\. .*wideband"):
        read(WHITE | {"a_dmefac": 1.1})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0", "an HDF5 pulsar; .*to_feather"),
        (b"efac-L 1.2\nRN-Amplitude -14\n", "a PAL2 noise file; write it as JSON"),
        ("PSRJ  J0000+00\r\nF0 300\r\n".encode("utf-16"), "a par file; .*its tim file"),
        (b"FORMAT 1\na 1400 55000.1 1.0 ao\n", "a tim file; .*its par file"),
        (b"# MJD residual(us) error(us)\n55000 0.1 1\n", "no pulsar position; add the columns"),
    ],
)
def test_other_formats_are_named_with_their_cure(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    for path in tmp_path / "file", tmp_path:
        with pytest.raises(pf.InputError, match=message):
            pf.read_pulsars(path)
        with pytest.raises(pf.InputError, match=message):
            read(None, noise=path)


def test_a_pulsar_whose_track_cannot_be_computed_loads():
    class Untracked(SimpleNamespace):
        @property
        def pos_t(self):
            raise IndexError("too many indices")

    psr = Untracked(**vars(observed(0, WHITE)))
    np.testing.assert_array_equal(pf.read_pulsars(psr)[0].position, psr.pos)
