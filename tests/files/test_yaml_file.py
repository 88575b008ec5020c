"""YAML as people type and save it."""

import pytest
import yaml

import ptafstat as pf
from config.small_configs import PAPER
from ptafstat._config.loading import load_config


def aliases(levels, width):
    lines = (f"a{n + 1}: &a{n + 1} [{f'*a{n},' * width}]\n" for n in range(levels))
    return "a0: &a0 1\n" + "".join(lines)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_encodings_and_letter_case(tmp_path, encoding):
    text = (
        PAPER.read_text().replace("nside", "NSIDE").replace("quantity: lambda", "Quantity: Lambda")
    )
    (tmp_path / "config.yaml").write_bytes(f"\n\n{text}".replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "config.yaml", {}) == load_config(PAPER, {})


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
