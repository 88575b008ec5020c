"""A search's options: one declaration, and none accepted and ignored."""

import pytest
import typer

import ptafstat as pf
from ptafstat._cli.app import app
from ptafstat._config.base import validated
from ptafstat._config.search import SearchSettings
from ptafstat._physics.binary import H0_MAX
from ptafstat._search.stage_table import stages_of


def settings(**options):
    return validated(SearchSettings, {"files": "-", **options}, ".".join)


def test_the_command_has_a_flag_for_each_setting():
    flags = {flag.name for flag in typer.main.get_command(app).commands["search"].params}
    assert flags == {*SearchSettings.model_fields, "out"}
    assert settings().h0_max == H0_MAX


def test_text_is_read_as_the_command_gives_it():
    typed = settings(alpha="-1/2", nside="8", equad=" TN", exclude=["A, B", "C"], sources="Auto")
    assert typed == settings(alpha=-0.5, nside=8, equad="tn", exclude=[*"ABC"], sources="auto")
    assert settings(seed=str(2**80 + 1), limits=True).seed == 2**80 + 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h0_max": 1e-12, "quick": True}, "ask for one"),
        ({"evolving": False, "quick": True}, "ask for one"),
        ({"target_distance_mpc": 16}, "needs its target"),
        ({"target": ["1,2", "3,4"], "target_distance_mpc": 16}, "one distance each"),
        ({"evolving": False, "distances": "d.csv"}, "only to an evolving binary"),
        ({"fit_noise": True, "noise_samples": "chain.csv"}, "leave out noise_samples"),
        ({"fit_noise": True, "fit_slope": True, "gamma": 4}, "leave out gamma"),
        ({"fit_noise": True, "correlation": "none"}, "leave out fit_noise"),
        ({"marginalise": True, "limits": True}, "is for a chain"),
        ({"marginalise": True, "noise_samples": "chain.csv", "quick": True}, "ask for some"),
        ({"mjd_min": 56000, "mjd_max": 55000}, "swap them"),
        ({"fmax_nhz": "inf"}, "finite"),
        ({"limits": True, "frequencies": 10**6}, "1,000,000 limits would take days"),
    ],
)
def test_what_would_do_nothing_or_never_end_is_refused(options, message):
    with pytest.raises(pf.InputError, match=message):
        settings(**options)


USUAL = {"checks", "pulsar_noise", "binaries", "noise_fit", "scan", "simulations_chunk"}
USUAL |= {"candidate", "rivals", "resolve", "limits_chunk", "limits"}
SCAN = {"checks", "scan", "candidate", "rivals"}


@pytest.mark.parametrize(
    ("options", "stages"),
    [
        ({}, USUAL),
        ({"amplitude": 1e-15}, USUAL),
        ({"limits": True}, USUAL | {"limits_map_chunk", "limits_map"}),
        ({"limit_maps": True}, USUAL | {"limits_map_chunk", "limits_map", "horizon"}),
        ({"quick": True}, SCAN),
        (
            {"quick": True, "compare": "a.csv"},
            SCAN | {"binaries", "limits_chunk", "limits", "compare"},
        ),
        ({"quick": True, "fit_noise": True}, SCAN | {"binaries", "noise_fit"}),
        ({"raw_errors": True}, USUAL - {"pulsar_noise"}),
        ({"fit_pulsars": False}, USUAL - {"pulsar_noise"}),
        ({"fit_noise": False}, USUAL - {"noise_fit"}),
        ({"noise_samples": "chain.csv"}, USUAL - {"noise_fit"}),
        ({"correlation": "none"}, USUAL - {"noise_fit"}),
        ({"simulations": 0}, USUAL - {"simulations_chunk"}),
        ({"limits": False}, USUAL - {"limits_chunk", "limits"}),
        ({"localise": False, "resolve": False}, USUAL - {"resolve"}),
    ],
)
def test_every_step_is_taken_unless_it_is_ruled_out(options, stages):
    chosen = settings(**options)
    assert {stage.name for stage in stages_of(chosen)} == stages
    assert chosen.marginalised == ("noise_fit" in stages or "noise_samples" in options)
    assert chosen.model_fields_set == {"files", *options}
