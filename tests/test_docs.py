"""Every example of the manual runs, and the manual covers everything that is public."""

import inspect
import os
import re
import shlex
import shutil

import pytest
import typer
import yaml
from matplotlib.figure import Figure

import ptafstat as pf
from commands import ROOT, forked_ptafstat, forked_snakemake, write_timing
from ptafstat._cli.app import app
from ptafstat._config.loading import load_config
from ptafstat._config.workflow import Config
from ptafstat._files.noise.model_file import read_model
from ptafstat._inference.source import stopping_rule

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PAGES = {path.stem: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
BLOCKS = {
    name: re.findall(r"^ *```(\w*)\n(.*?)^ *```$", text, re.DOTALL | re.MULTILINE)
    for name, text in sorted(PAGES.items())
}
RUNNABLE = {"sh", "python", "snakemake", "yaml"}
# What installs or fetches, is a check itself, or takes the whole machine.
NOT_RUN = (
    *("git clone", "pip install", "uv pip", "source .venv", "python envs/conda.py"),
    *("pytest", ".ci/run", "sphinx-build", "python benchmarks/"),
)
# Without the tests' data these blocks are passed over, and those on mock data still run.
NEEDS_DATA = r"discovery/|targets\.csv|timing/|PPTA|\b(psrs|pta)\b"
SMALL_MOCK = ["--pulsars", 5, "--toas", 120]
SMALL_GRID = {"frequencies": 2, "fmax_nhz": 30, "nside": 1}
SMALL_FORECASTS = (
    "experiments={my_array: {sensitivity: &curve {fmax_nhz: 12, frequencies: 4, universes: 10}, "
    "sweep: {values: [16, 19]}}, strategies: {sensitivity: *curve, source: {frequency_nhz: 10}}}"
)
# What the reader of an enterprise example is taken to have.
ENTERPRISE = """
import glob, json, functools
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import gp_signals, parameter, signal_base, white_signals
import ptafstat as pf
psrs = [FeatherPulsar.read_feather(path) for path in sorted(glob.glob("for_peer/*.feather"))]
model = gp_signals.TimingModel() + white_signals.MeasurementNoise(parameter.Uniform(0.5, 2))
pta = signal_base.PTA([model(psr) for psr in psrs])
json.dump(dict.fromkeys(pta.param_names, 1.0), open("noise.json", "w"))
"""


def stand_ins(folder):
    """Small versions of the files that a page takes its reader to have."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    shutil.copytree(ROOT / "profiles", folder / "profiles")
    shutil.copy(ROOT / "config.yaml", folder)
    for place in folder, folder.parent:  # a checkout beside this folder, and beside any in it
        (place / "ptafstat").symlink_to(ROOT)
    write_timing(folder / "timing")
    shutil.copytree(folder / "timing", folder / "PPTA-DR3/analysis_codes/data/all")


def real_stand_ins(folder, outside):
    header, *rows = (outside / "data/targets/all_targets_info.csv").read_text().splitlines(True)
    (folder / "targets.csv").write_text(header + rows[0])
    for release, place in ("ng15", "discovery/data"), ("epta_dr2", "discovery/data/epta_dr2"):
        (folder / place).mkdir(parents=True)
        pulsars = sorted((outside / "data" / release).iterdir(), key=lambda one: one.stat().st_size)
        for path in pulsars[:3]:
            (folder / place / path.name).symlink_to(path)


def smaller(options):
    """A search's options, at the least size that still does all that they name."""
    # The usual steps are tested in search/, and would take minutes for each example here.
    least = {"quick": True} | ({"simulations": 99} if options.get("simulations") else {})
    if options.get("fit_slope") or options.get("fit_pulsars") or options.get("noise_samples"):
        least["noise_draws"] = 4
    if options.get("noise_model") and not options.get("noise"):
        least["fit_pulsars"] = True
    return options | least | ({"nside": 1} if "fmin_nhz" in options else SMALL_GRID)


def run_line(folder, line):
    """Run one line of a shell block, and return the folder that it leaves its reader in."""
    line = re.sub(r"^\S*envs/run ", "", line.strip())
    if line.startswith(NOT_RUN) or not (words := shlex.split(line, comments=True)):
        return folder
    words = [
        str(path)
        for word in words
        for path in ("*" in word and sorted(folder.glob(word))) or [word]
    ]
    match words:
        case ["cd", place]:
            return folder / place
        case ["snakemake", *rest] | ["ptafstat", "reproduce", *rest]:
            if "--workflow-profile" in rest:  # pipeline/test_own_rules.py runs this one in full
                forked_snakemake(folder, *rest, "--dry-run", snakefile=folder / "Snakefile")
            else:
                # pipeline/ makes the whole paper and the extensions, and runs on SLURM.
                has_target = any(word.startswith(("figures/", "results/")) for word in rest)
                dry = [] if has_target or "--unlock" in rest else ["--dry-run"]
                small = ["realisations=1", "nside=2"]
                small += [SMALL_FORECASTS] if "examples/forecast.yaml" in rest else []
                forked_snakemake(folder, *rest, *dry, "--config", *small)
        case ["ptafstat", "simulate", *rest]:
            forked_ptafstat(folder, "simulate", *rest, *SMALL_MOCK)
        case ["ptafstat", "search", *rest]:
            given = {word[2:].replace("-", "_"): True for word in rest if word.startswith("--")}
            least = {key: value for key, value in smaller(given).items() if given.get(key) != value}
            flags = [
                f"--{key.replace('_', '-')}={value}".removesuffix("=True")
                for key, value in least.items()
            ]
            forked_ptafstat(folder, "search", *rest, *flags)
        case ["ptafstat", *rest]:
            forked_ptafstat(folder, *rest)
        case _:
            pytest.fail(f"this test does not know how to run: {line}")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in BLOCKS if RUNNABLE & {*dict(BLOCKS[page])}])
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    folder, names, search = tmp_path / "mine", {}, pf.search
    stand_ins(folder)
    if has_data := bool(os.environ.get("PTAFSTAT_DATA")):
        real_stand_ins(folder, request.getfixturevalue("outside"))
        request.getfixturevalue("offline_pint")
    monkeypatch.setattr(pf, "search", lambda *given, **options: search(*given, **smaller(options)))
    monkeypatch.setattr(stopping_rule, "PARTICLES", 128)
    monkeypatch.setattr(stopping_rule, "_BUDGET", 1)
    # Figures are made but not rendered, which would take longer than all the rest.
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, **options: path.touch())
    for language, text in BLOCKS[page]:
        if not has_data and re.search(NEEDS_DATA, text):
            continue
        monkeypatch.chdir(folder)
        if language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                folder = run_line(folder, line)
        elif language == "python" and re.search(r"\b(psrs|pta)\b", text):
            forked_ptafstat(folder, "simulate", "--out", "for_peer", *SMALL_MOCK)
            shrink = f"pf.search = functools.partial(pf.search, **{smaller({})})\n"
            request.getfixturevalue("peer")("-c", ENTERPRISE + shrink + text)
        elif language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "snakemake":
            (folder / "Snakefile").write_text(text)
        elif language == "yaml" and text.startswith("terms:"):
            (folder / "model.yaml").write_text(text)
            assert read_model(folder / "model.yaml").entries
        elif language == "yaml":
            load_config(ROOT / "config.yaml", as_config(yaml.safe_load(text)))


def as_config(tree):
    """A block is a whole config, an experiment, or an experiment's array."""
    if set(tree) <= set(Config.model_fields):
        return tree
    if "changes" in tree:
        tree = {"array": {"catalogue": "examples/array.csv", **tree}}
    return {"experiments": {"mine": tree}}


def test_no_example_escapes_under_another_language():
    """The one block of `py` needs a fitted dictionary, and is run with the tests of those."""
    assert "".join(PAGES.values()).count("```py\n") == 1
    used = {language for blocks in BLOCKS.values() for language, _ in blocks}
    assert used <= RUNNABLE | {"", "py", "text", "csv", "json", "math", "bibtex"}


def unmentioned(names, text):
    """Those that the text does not have as a whole word in code."""
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    return {name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code)}


def test_the_check_of_names_can_fail():
    text = "The posterior, `fit_noise(pulsars)` and `--no-evolving`."
    names = {"posterior", "fit", "fit_noise", "--evolving", "--no-evolving"}
    assert unmentioned(names, text) == {"posterior", "fit", "--evolving"}


def test_every_public_name_has_a_row():
    rows = re.findall(r"^\|(.*?)\|", PAGES["library"], re.MULTILINE)
    assert not unmentioned(pf.__all__, " ".join(rows))


@pytest.mark.parametrize("name", sorted(set(pf.__all__) - {"InputError"}))
def test_docstrings_cover_the_arguments_and_methods(name):
    item = getattr(pf, name)
    words = set(re.findall(r"\w+", inspect.getdoc(item)))
    assert {key for key in inspect.signature(item).parameters if key[0] != "_"} <= words
    methods = inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []
    assert not [key for key, method in methods if key[0] != "_" and not inspect.getdoc(method)]


def test_every_option_of_a_search_is_documented():
    options = typer.main.get_command(app).commands["search"].params
    spellings = [option.opts + option.secondary_opts for option in options]
    text = "\n".join(PAGES.values())
    missing = [own for own in spellings if own[0][0] == "-" and unmentioned(own, text) == {*own}]
    assert not missing


def test_every_config_key_is_documented():
    schemas = Config.model_json_schema(mode="validation")
    del schemas["$defs"]["SearchEntry"]  # they are the command's options
    keys = {
        key for one in [schemas, *schemas["$defs"].values()] for key in one.get("properties", ())
    }
    assert not unmentioned(keys, PAGES["configuration"])


def test_the_picture_of_the_rules_is_of_todays_rules(tmp_path):
    listed = forked_snakemake(tmp_path, "--list-rules")
    rules = set(re.findall(r"^([a-z_]+)(?: \(|$)", listed, re.MULTILINE))
    drawn = re.findall(r">(\w+)</text>", (ROOT / "docs/images/rules.svg").read_text())
    assert set(drawn) == rules - {"extensions", "searches", "array_files"}
