"""The wheel, the pins and the shape of the library."""

import ast
import json
import re
import shutil
import sys
import tomllib
from collections import defaultdict
from itertools import chain
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import ptafstat as pf
from commands import ENVIRONMENT, ROOT, SMALL_EXPERIMENT, run, with_log, write_config

PINS = (ROOT / "envs/requirements.txt").read_text().splitlines()
LAYERS = [
    "_errors", "_compiling", "_machine", "_processes", "_notes", "_software",
    "_physics", "_physics.simulation", "_inference.sampling", "_files", "_files.storing",
    "_statistic", "_inference",
    "_inference.pulsar_noise", "_inference.noise", "_inference.source",
    "_inference.joint", "_inference.detection", "_config", "_figures", "_search.report",
    "_experiments", "_search", "_search.trials", "_pipeline.jobs", "_pipeline", "_cli", "__main__",
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"] if (ROOT / ".git").exists() else ["wheel"])
def test_installed_copy_runs_the_workflow_anywhere(tmp_path, source):
    pip = [sys.executable, "-m", "pip"]
    if source == "wheel":
        run(tmp_path, *pip, "wheel", "--no-deps", "--no-build-isolation", ROOT)
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    site = tmp_path / "my site"
    run(tmp_path, *pip, "install", "--no-deps", "--no-build-isolation", "--target", site, package)
    env, command = ENVIRONMENT | {"PYTHONPATH": str(site)}, site / "bin/ptafstat"

    run(tmp_path, command, "init", "project", env=env)
    project = tmp_path / "project"
    assert (project / "examples/forecast.yaml").exists()
    assert "case5" in (project / "config.yaml").read_text()
    assert "left alone" in run(tmp_path, command, "init", "project", env=env, ok=False)
    write_config(project, nside=4, experiments={"a": SMALL_EXPERIMENT})
    output = run(
        project, command, "reproduce", "--cores", 1, "all", "--config", "realisations=2", env=env
    )
    output = with_log(project, output)
    assert str(site / "ptafstat/_workflow/Snakefile") in output
    assert (project / "figures/a.pdf").exists()
    if (ROOT / ".git").exists():
        commit = json.loads((project / "results/provenance.json").read_text())["commit"]
        assert commit.startswith(run(ROOT, "git", "rev-parse", "HEAD").strip())


def test_conda_environment_has_the_pins():
    text = (ROOT / "envs/environment.yaml").read_text()
    assert text == run(ROOT, sys.executable, "envs/conda.py")
    assert yaml.safe_load(text)["dependencies"][-1] == {"pip": PINS}


def test_pins_satisfy_the_declared_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pinned = [Requirement(pin) for pin in PINS]
    extras = project["optional-dependencies"].values()
    for wanted in map(Requirement, chain(project["dependencies"], *extras)):
        versions = [
            next(iter(pin.specifier)).version
            for pin in pinned
            if pin.name == canonicalize_name(wanted.name)
        ]
        assert versions
        assert all(version in wanted.specifier for version in versions)


def test_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == pf.__version__


def layer_of(parts):
    """The place in `LAYERS` of a module with this path in the package."""
    name = ".".join(parts[:2])
    return LAYERS.index(name if name in LAYERS else parts[0])


def test_imports_point_one_way():
    package = Path(pf.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = layer_of(path.relative_to(package).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                top, _, rest = node.module.partition(".")
                assert top != "snakemake"
                if top == "ptafstat" and rest:
                    assert layer_of(rest.split(".")) <= own, f"{path} imports {node.module}"


def test_no_folder_reads_the_private_attributes_of_another():
    package, own, read = Path(pf.__file__).parent, defaultdict(set), set()
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        folder = LAYERS[layer_of(path.relative_to(package).with_suffix("").parts)]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Load):
                read.add((folder, node.attr))
            elif isinstance(node, ast.Attribute):
                own[folder].add(node.attr)
            elif isinstance(node, ast.ClassDef):
                for member in node.body:
                    field = getattr(getattr(member, "target", None), "id", None)
                    own[folder].add(getattr(member, "name", field))
    defined = {name for names in own.values() for name in names if re.match("_[a-z]", str(name))}
    assert not {(folder, name) for folder, name in read if name in defined - own[folder]}


def test_a_skip_fails_in_ci(tmp_path):
    shutil.copy(ROOT / "tests/conftest.py", tmp_path)
    (tmp_path / "test_a.py").write_text("def test_a(outside): pass")
    env = ENVIRONMENT | {"PTAFSTAT_DATA": "", "PTAFSTAT_NO_SKIPS": "1"}
    assert "no test may skip here" in run(tmp_path, "pytest", env=env, ok=False)


def test_help_imports_nothing_heavy():
    code = "import sys, ptafstat._cli.app; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert run(ROOT, sys.executable, "-c", code).strip() == "set()"
