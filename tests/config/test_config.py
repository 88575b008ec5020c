import pytest
import yaml

import ptafstat as pf
from commands import ROOT
from ptafstat._config.loading import load_config
from ptafstat._experiments.design import Design
from ptafstat._experiments.paper import PAPER_EXPERIMENTS, departures
from ptafstat._pipeline.plan import Plan

PAPER = ROOT / "config.yaml"


def mine(**experiment):
    return {"experiments": {"mine": experiment}}


def sweep(quantity, *values):
    return {"quantity": quantity, "values": list(values)}


def aliases(levels, width):
    lines = (f"a{n + 1}: &a{n + 1} [{f'*a{n},' * width}]\n" for n in range(levels))
    return "a0: &a0 1\n" + "".join(lines)


def plan_of(overrides):
    return Plan(load_config(PAPER, overrides))


def test_shipped_config_is_the_papers():
    config = load_config(PAPER, {})
    assert departures(config) == {name: [] for name in (*PAPER_EXPERIMENTS, "spectrum")}
    assert Design.of("case1", config).setups[1, "no_gwb"].roster.toas_range() == (261, 261)


def test_hard_and_easy_noise_is_in_nanoseconds():
    config = load_config(PAPER, {})
    for name, count, level in ("hard", 30, 1e-7), ("easy", 50, 3e-8):
        roster = Design.of(name, config).setups[0, "informed"].roster
        assert roster.values("white_noise", None) / level == pytest.approx([1] * count)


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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_encodings_and_letter_case(tmp_path, encoding):
    text = (
        PAPER.read_text().replace("nside", "NSIDE").replace("quantity: lambda", "Quantity: Lambda")
    )
    (tmp_path / "config.yaml").write_bytes(f"\n\n{text}".replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "config.yaml", {}) == load_config(PAPER, {})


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
        (mine(series=["infromed"]), "'informed', 'fitted', 'posterior' or 'evolving'"),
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


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2\n", "line 2: seed is given twice"),
        ("a:\n\tb: 1\n", "not tabs"),
        ("", "no settings"),
        ("experiments: &all\n  a: *all\n", "line 2: experiments.a refers to itself"),
        ("seed: " + "[" * 5000 + "]" * 5000, "line 1: seed is nested over 20 deep"),
        (aliases(30, 1), "line 21: a20 is nested over 20 deep"),
        (aliases(12, 10), "line 6: a5 takes the file over 50,000 values"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_yaml_names_the_line(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(pf.InputError, match=f"config.yaml.*{message}"):
        load_config(tmp_path / "config.yaml", {})


def test_a_forecast_between_the_backgrounds_modes_is_flagged():
    (note,) = plan_of(mine(sweep=sweep("frequency_nhz", 8, 15.84))).notes["mine"]
    assert "the forecast at 8 nHz is too optimistic" in note


def test_a_job_too_large_is_refused_with_its_estimate():
    with pytest.raises(pf.InputError, match=r"a job of mine needs about 32,\d+\.\d GB"):
        plan_of(mine(array={"pulsars": 1_000_000})).require_memory("mine")


def test_resources_grow_with_the_array_and_the_map():
    plans = (
        plan_of(mine()),
        plan_of(mine(array={"pulsars": 3000})),
        plan_of(mine() | {"nside": 512}),
    )
    small, *larger = ((plan.megabytes("mine"), plan.minutes("mine", 25)) for plan in plans)
    assert all(memory > small[0] and minutes > small[1] for memory, minutes in larger)


def test_only_what_a_setting_affects_gets_a_new_digest():
    before = plan_of({}).digests

    def changed(overrides):
        return {
            name for name, digest in plan_of(overrides).digests.items() if digest != before[name]
        }

    assert (
        changed({"realisations": 7, "realisations_per_job": 3, "bootstrap_samples": 200}) == set()
    )
    assert changed({"population": {"max_redshift": 3}}) == {"hard", "easy"}
    assert changed({"experiments": {"case3": {"array": {"pulsars": 21}}}}) == {"case3"}
    assert changed({"seed": 2}) == set(before)


def test_a_configfile_is_read_as_it_was_typed(tmp_path):
    def loaded(source, **later):
        path = tmp_path / "mine.yaml"
        path.write_text(f"experiments: {{mine: {{refine: yes, source: {source}}}}}")
        given = yaml.safe_load(path.read_text())  # as Snakemake hands it over
        given["experiments"]["mine"]["source"] |= later
        return load_config(PAPER, given, configfiles=[path]).experiments["mine"]

    experiment = loaded("{ra_deg: 045, dec_deg: -012}")
    assert (experiment.source.ra_deg, experiment.source.dec_deg, experiment.refine) == (
        45,
        -12,
        True,
    )
    assert loaded("{ra_deg: 045, dec_deg: 1}", ra_deg="37").source.ra_deg == 37
    with pytest.raises(pf.InputError, match=r"ra_deg: give a plain number.*5:34"):
        loaded("{ra_deg: 5:34, dec_deg: 1}")
