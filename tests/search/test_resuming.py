"""The command does nothing twice, and refuses what it can before any long work."""

import pytest

import ptafstat as pf
from commands import write_timing
from ptafstat._search import resuming
from ptafstat._search.mock import MockSettings, write_mock
from search.small_searches import GRID, contents
from search.test_stage_table import MOCK

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("no_figures"),
]


class KilledError(Exception):
    pass


@pytest.fixture
def stages_run(tmp_path, monkeypatch):
    """Searches a mock in the present folder, and gives the stages that it ran."""
    monkeypatch.chdir(tmp_path)
    write_mock(tmp_path / "mock", MockSettings(**MOCK))
    run_stage = resuming.run_stage

    def search(data="mock", killed_in=None, **options):
        names = []

        def counted(analysis, task, show):
            if task.stage == killed_in:
                raise KilledError
            names.append(task.stage)
            run_stage(analysis, task, show)

        monkeypatch.setattr(resuming, "run_stage", counted)
        pf.search(data, "out", **GRID | options)
        return names

    return search


def test_only_what_is_missing_or_out_of_date_is_made(stages_run, tmp_path):
    whole = ["checks", "scan", "candidate", "rivals"]
    assert stages_run() == whole
    first = contents(tmp_path / "out")
    assert stages_run() == []
    with pytest.raises(KilledError):
        stages_run(simulations=9, amplitude=1e-15, killed_in="candidate")
    assert contents(tmp_path / "out") == first
    assert stages_run(simulations=9, amplitude=1e-15) == ["candidate", "rivals"]
    assert stages_run(simulations=19, amplitude=1e-15) == ["checks", "simulations_chunk"]
    (tmp_path / "out/.stages/frequencies.csv").write_text("damaged")
    assert stages_run(simulations=19, amplitude=1e-15) == ["scan"]
    write_mock(tmp_path / "mock", MockSettings(**MOCK | {"seed": 1}))
    assert stages_run() == whole


def test_pulsars_that_are_objects_count_by_their_content(stages_run):
    pulsars = pf.read_pulsars("mock")
    assert [len(stages_run(some)) for some in (pulsars, pulsars, pulsars[1:])] == [4, 0, 4]


def test_a_galaxy_that_cannot_be_searched_is_named_before_any_long_stage(stages_run, tmp_path):
    (tmp_path / "list.csv").write_text("name,ra,dec,gw_frequency_nhz\nslow,1,2,9\nfast,3,4,770\n")
    with pytest.raises(
        pf.InputError, match=r"up to 6\d\d nHz.* leave fast \(770 nHz\) out of list"
    ):
        stages_run(targets="list.csv", killed_in="scan")


@pytest.mark.slow
def test_par_files_are_read_once_and_fitted_only_if_they_lack_noise(
    stages_run, offline_pint, tmp_path
):
    write_timing(tmp_path / "timing")
    first, *_ = pars = sorted(tmp_path.glob("timing/*.par"))
    first.write_text(first.read_text() + "EFAC -f A 1.1\n")
    off = {"quick": False, "fit_noise": False, "simulations": 0}
    off |= dict.fromkeys(["limits", "localise", "resolve"], False)

    def dates():
        return [path.stat().st_mtime_ns for path in sorted(tmp_path.glob("out/.stages/conv*/*"))]

    fitted = pf.search("timing", "out", **GRID | off)["pulsar_noise"]["pulsars"]
    assert [one["name"] for one in fitted] == [par.stem for par in pars[1:]]
    before = dates()
    first.write_text(first.read_text().replace("1.1", "1.2"))
    assert "scan" in stages_run("timing", **off)
    assert [old == new for old, new in zip(before, dates(), strict=True)] == [False, True, True]
