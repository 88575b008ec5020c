"""report.html, read as a browser would read it."""

import json
import shlex
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser
from itertools import pairwise

import pandas as pd
import pytest

import ptafstat as pf
from commands import forked_ptafstat
from ptafstat._cli import display
from ptafstat._figures.fitted_noise import correlations_figure
from ptafstat._search import files, run
from ptafstat._search.report import latex
from ptafstat._search.report.captions import CAPTIONS, caption
from ptafstat._search.report.page import RESIDUALS, write_report
from ptafstat._search.report.table import fixed, rounded
from ptafstat._search.stages.pulsar_noise import fitted_record
from search.small_searches import GRID
from small_fits import small_array

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MARKUP = '<script>alert("x")</script> & {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.rows, self.pieces = [], [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.pieces.append(data)
        if self.tags[-1:] == ["td"] and data.strip():
            self.rows[-1].append(data)

    def row(self, first):
        return next(row[1:] for row in self.rows if row[:1] == [first])


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder, (first, *others) = tmp_path_factory.mktemp("found"), small_array(0)
    pulsars = [replace(first, name=MARKUP), *others]
    return folder, pf.search(pulsars, folder, **GRID, modes=4, fit_noise=True, simulations=99)


def page_of(record, folder):
    write_report(folder / "page.html", record, {})
    return Page(folder / "page.html")


def test_it_has_the_verdict_the_numbers_and_every_figure(found):
    folder, record = found
    page, stems = Page(folder / "report.html"), [f for f in record["files"] if f.endswith(".png")]
    assert record["verdict"]["sentence"] in page.text
    assert page.row("Highest 2F of the scan")[0].startswith(
        f"{record['highest_peak']['two_f']:.1f} at"
    )
    assert page.row("P1")[:2] == ["24", f"{record['pulsars'][1]['reduced_chi_squared']:.2f}"]
    assert page.row("Monopole")[0] == "together"
    assert f"ptafstat {pf.__version__}" in page.text
    assert (
        page.tags.count("img") == page.tags.count("figcaption") == len(stems) - 2 > 3
    )  # a peak of noise has none of its own


def test_it_needs_no_network_and_users_text_stays_text(found):
    page = Page(found[0] / "report.html")
    assert all(link.startswith(("#", "data:image/png;")) for link in page.links)
    assert not {"script", "link", "iframe"} & set(page.tags)
    assert page.row(MARKUP)[0] == "24"


def test_every_kind_of_figure_has_a_caption():
    assert set(CAPTIONS) == set(files.figure_kinds(None).values())


def test_notes_come_by_importance(found, tmp_path):
    assert len(found[1]["notes_from"]) == len(found[1]["notes"])
    notes = {"notes": ["Third", "Second", "First"], "notes_from": ["data", "limits", "noise_fit"]}
    pieces = page_of(found[1] | notes, tmp_path).pieces
    assert [one for one in pieces if one in notes["notes"]] == ["First", "Second", "Third"]


def test_the_pulsars_own_fits_are_shown_when_present(found, tmp_path):
    record, quantiles = found[1], {"q05": 1.0, "q50": 2.0, "q95": 3.0}
    own = {"name": "P1", "outliers": 7, "converged": False, "terms": ["DM noise"]}
    sampled = {"P1_dm_gp_log10_A": quantiles, "P1_dm_gp_gamma": quantiles}
    more = {"pulsar_noise": {"pulsars": [own]}}
    more["noise_fit"] = record["noise_fit"] | {"pulsar_parameters": sampled}
    page = page_of(record | more, tmp_path)
    assert page.row("P1")[1:3] == ["7", "not converged: DM noise"]
    assert ["P1", "dm_gp", *["2.0 (1.0 to 3.0)"] * 2] in page.rows


def test_methods_and_priors_follow_the_settings(found, tmp_path):
    record = found[1]
    page = page_of(record, tmp_path)
    assert "4 modes" in page.text.partition("The background was")[2]
    assert "compared with 99 simulations" in page.text
    assert page.row("Background log₁₀ A")[0] == "uniform, \u221218 to \u221211"
    assert page.row("Pulsar distances")
    changed = {"settings": record["settings"] | {"h0_max": 2.5e-13, "evolving": False}}
    page = page_of(record | changed | {"noise_fit": None, "false_alarm": None}, tmp_path)
    assert page.row("h₀")[0].endswith(rounded(2.5e-13, 3))
    for words in "Pulsar distances", "chirp mass", "sampled together", "compared with":
        assert words not in page.text


def test_the_summary_has_the_page_s_amplitude_and_not_the_best_draw_s(found, capsys):
    display.findings(
        record := found[1] | {"background": found[1]["background"] | {"amplitude": 7e-7}}
    )
    printed, median = capsys.readouterr().out, record["noise_fit"]["log10_A"]["q50"]
    assert f"{median:.2f} (" in printed
    assert Page(found[0] / "report.html").row("log₁₀ A at 1/yr")[0].startswith(fixed(median, 2))
    assert "e-07" not in printed
    assert "e-7" not in printed


@pytest.mark.parametrize("power", [1e-30, -1e-30])
def test_only_a_positive_optimal_statistic_has_a_curve(found, tmp_path, power):
    record = json.loads((found[0] / "search.json").read_text())
    record["noise_fit"]["optimal_statistic"]["amplitude_squared"] = power
    (tmp_path / "search.json").write_text(json.dumps(record))
    shutil.copy(found[0] / "correlations.csv", tmp_path)
    labels = [line.get_label() for line in correlations_figure(tmp_path).axes[0].lines]
    assert ("Hellings-Downs, fitted" in labels) == (power > 0)
    assert ("is negative" in caption("correlations", record)) == (power < 0)


def test_a_caption_names_only_what_is_drawn(found):
    bare = found[1] | {"background": None, "absorbed_hz": [[0, 1e-12]]}
    assert caption("search", bare) == CAPTIONS["search"].text
    assert "grey bands" in caption("search", bare | {"absorbed_hz": [[0, 1]]})
    narrow = bare | {"absorbed_hz": [[3e-8, 4e-8]], "limits": {"range_hz": [4e-9, 2e-8]}}
    assert "grey bands" not in caption("limits", narrow)


def test_fitted_pulsars_have_their_residuals_by_epoch(found, tmp_path):
    pulsar = small_array(0)[0]
    rows = pd.DataFrame(fitted_record(pulsar, None)["epochs"])
    assert rows["mjd"].tolist() == pytest.approx(sorted(pulsar.toas / 86400))
    assert (rows["residual"] - rows["fitted"]).std() < rows["residual"].std() * 1.001
    rows.to_csv(tmp_path / RESIDUALS)
    assert page_of(found[1] | {"files": [RESIDUALS]}, tmp_path).tags.count("img") == 1


def test_users_text_stays_text_in_latex():
    assert latex.escaped(r"\input{a_b} 5%") == r"\textbackslash{}input\{a\_b\} 5\%"
    assert latex.escaped(f"h₀ {rounded(-2e-15)}") == r"h$_{0}$ $-$2.0$\times$10$^{-15}$"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_its_latex_compiles(found, tmp_path):
    pieces = Page(found[0] / "report.html").pieces
    parts = [text for before, text in pairwise(pieces) if before == "LaTeX"]
    assert len(parts) > 5
    start, end = r"\documentclass{article}\begin{document}", r"\end{document}"
    (tmp_path / "a.tex").write_text("\n".join([start, *parts, end]), encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True)


def test_a_failed_noise_model_shows_no_source(found, tmp_path):
    page = page_of(found[1] | {"noise_failure": {"pulsars": ["P1"]}}, tmp_path)
    assert page.row("Noise model")[-1] == "no"
    assert "Highest 2F of the scan" not in page.text
    assert "h₀" not in page.text.rpartition("Methods")[0]


def test_a_released_record_has_a_page_with_its_limits(outside, tmp_path):
    record = json.loads((outside / "released/c835075/found/search.json").read_text())
    limit = rounded(record["limits"]["lowest"]["h0_95"])
    page = page_of(record, tmp_path)
    assert limit in page.row("The whole sky")
    assert page.text.index("The whole sky") < page.text.index("The tests of a source")


def test_a_report_that_fails_costs_no_table(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    monkeypatch.setattr(run, "write_report", lambda *given: 1 / 0)
    record = pf.search(small_array(0), tmp_path, **GRID)
    assert {path.name for path in tmp_path.glob("[!.]*")} == set(record["files"])
    assert record["notes"][-1].startswith("the report could not be made")


@pytest.mark.slow
def test_its_command_repeats_the_search(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(files, "figure_kinds", lambda settings: {})
    small = ["--pulsars=5", "--toas=60", "--timing-columns=9", "--strain=0"]
    forked_ptafstat(tmp_path, "simulate", "--out", "it's; mine", *small)
    options = {"exclude": ["MOCK001", "MOCK002"], "pulsar_term": False, "target": "10,-20"}
    record = pf.search(
        "it's; mine", "first", **GRID, **options, alpha=-0.5, refine=False, evolving=False
    )
    line = next(one for one in Page(tmp_path / "first/report.html").pieces if "--out" in one)
    forked_ptafstat(tmp_path, *shlex.split(line.replace("\\\n", ""))[1:])
    again = json.loads((tmp_path / "DIR/search.json").read_text())
    assert (again["candidate"], again["target"]) == (record["candidate"], record["target"])


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (2.44e-15, "2.4x10⁻¹⁵"),
        (-9.96e9, "-1.0x10¹⁰"),
        (1780, "1,800"),
        (0.0996, "0.10"),
        (0, "0.0"),
    ],
)
def test_numbers_are_rounded_once(value, text):
    assert rounded(value) == text.translate({ord("x"): 0xD7, ord("-"): 0x2212})
