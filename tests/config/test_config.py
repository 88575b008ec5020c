import pytest

import ptafstat as pf
from config.small_configs import PAPER, mine, plan_of
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.paper import PAPER_EXPERIMENTS, departures


def sweep(quantity, *values):
    return {"quantity": quantity, "values": list(values)}


def test_shipped_config_is_the_papers():
    config = load_config(PAPER, {})
    assert departures(config) == {name: [] for name in (*PAPER_EXPERIMENTS, "spectrum")}
    assert Design.of("case1", config).setups[1, "no_gwb"].pool.toas_range() == (261, 261)


def test_hard_and_easy_noise_is_in_nanoseconds():
    config = load_config(PAPER, {})
    for name, count, level in ("hard", 30, 1e-7), ("easy", 50, 3e-8):
        pool = Design.of(name, config).setups[0, "informed"].pool
        assert pool.values("white_noise", None) / level == pytest.approx([1] * count)


def test_departures_are_named_only_where_they_act():
    found = departures(
        load_config(PAPER, {"seed": 5, "defaults": {"array": {"white_noise_ns": 20}}})
    )
    assert [name for name, keys in found.items() if keys == ["array.white_noise_ns"]] == [
        "case3",
        "case4",
        "case5",
    ]
    assert found["case1"] == found["hard"] == []


def test_text_from_the_command_line_becomes_numbers():
    given = mine(
        array={"pulsars": "1e2", "fixed_positions": "false"},
        background={"amplitude": "2e-15", "alpha": "-1/2"},
    )
    config = load_config(PAPER, given | {"SEED": "010"})
    experiment = config.experiments["mine"]
    assert (config.seed, experiment.array.pulsars, experiment.array.fixed_positions) == (
        10,
        100,
        False,
    )
    assert (experiment.background.amplitude, experiment.background.alpha) == (2e-15, -0.5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"realizations": 5}, "unknown key 'realizations'; did you mean 'realisations'"),
        (mine(array={"pulsar": 5}), "experiments.mine.array: .*did you mean 'pulsars'"),
        ({"nside": 30}, "nside: .*power of 2"),
        ({"realisations": "1e9"}, "realisations: give at most 1,000,000,"),
        ({"realisations": "1e6"}, "realisations_factor of .* is over"),
        ({"spectrum": {"realisations": 1e9}}, "spectrum.realisations: give at most"),
        (mine(null_simulations=1e9), "mine.null_simulations: give at most"),
        (mine(background={"plane_waves": 1e9}), "background.plane_waves: give at most"),
        ({"searches": {"s": {"files": "x", "simulations": 1e9}}}, "s.simulations: give at most"),
        ({"realisations": 0}, "realisations: must be greater"),
        ({"realisations": True}, "give a number"),
        ({"realisations": 2.5}, "integer"),
        (mine(sweep=sweep("lambda", 0.5, 1)), "lambda is a share.*remove 1"),
        (mine(sweep=sweep("lambda", 0)), "no source to find"),
        (mine(sweep=sweep("pulsars", 10, 2)), "pulsars of 2"),
        (mine(sweep=sweep("white_noise_ns", 1, 1)), "listed twice"),
        (mine(sweep=sweep("frequency_nhz", 10, 500)), "500 nHz is not below the Nyquist"),
        (mine(background={"amplitude": "1,5e-15"}), "decimal point"),
        (mine(background={"amplitude": -14.6}), "such as 1e-15"),
        (mine(background={"alpha": "13/3"}), "is 4.33 a gamma"),
        (mine(source={"strain": "nan"}), "finite"),
        (mine(source={"population": True, "strain": 1e-15}), "not both"),
        (mine(source={"frequency_nhz": 5, "frequency_bin": 2}), "not both"),
        (mine(source={"count": 7}), "too few"),
        (mine(series=["infromed"]), "'informed', 'fitted', 'posterior', 'evolving' or 'resolve'"),
        (mine(array={"catalogue": "absent.csv"}), "absent.csv: cannot be read"),
        ({"experiments": {"../up": {}}}, "no safe file name"),
        ({"experiments": {"Case1": {}}}, "share its files"),
        ({"population": {"max_mass_msun": 1}}, "above min_mass"),
    ],
)
def test_impossible_settings_are_refused(overrides, message):
    with pytest.raises(pf.InputError, match=message):  # noqa: PT012
        plan = plan_of(overrides)
        list(map(plan.design, plan.experiments))


def test_a_forecast_between_the_backgrounds_modes_is_flagged():
    (note,) = plan_of(mine(sweep=sweep("frequency_nhz", 8, 15.84))).notes["mine"]
    assert "the forecast at 8 nHz is too optimistic" in note
