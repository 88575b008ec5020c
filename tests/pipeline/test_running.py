"""What a run prints, and how it fits a machine and another workflow."""

import json
import logging
import os
import re
import signal
import subprocess
import sys
import threading
import time

import pytest

from commands import (
    ENVIRONMENT,
    ROOT,
    SMALL_EXPERIMENT,
    WORKFLOW,
    forked_snakemake,
    write_config,
)
from ptafstat._figures import kinds
from ptafstat._files.storing.results import read_frame
from ptafstat._search.report.captions import CAPTIONS
from snakemake_logger_plugin_ptafstat import interrupt_outside_logging, repeat_lost_interrupt

SUMMARY = "results/a/summary.csv"


def printed(output):
    """Without the log that the helpers append."""
    return output.partition("Whole log:")[0]


@pytest.mark.slow
def test_a_forecast_closes_with_its_numbers_and_notes(tmp_path):
    sweep = {"quantity": "frequency_nhz", "values": [8, 15.84]}
    write_config(
        tmp_path, realisations=2, nside=2, experiments={"a": SMALL_EXPERIMENT | {"sweep": sweep}}
    )
    forked_snakemake(tmp_path, "figures/a.pdf")
    output = printed(forked_snakemake(tmp_path, "figures/a.pdf"))
    angles = read_frame(tmp_path / SUMMARY).query("series == 'informed'").delta_theta_q68_deg
    assert "informed {:.3g} {:.3g}".format(*angles) in output
    assert str(tmp_path / "figures") in output

    (note,) = json.loads((tmp_path / "results/a/settings.json").read_text())["notes"]
    assert "too optimistic" in note
    assert f"note: {note}" in output
    forked_snakemake(tmp_path, "figures/a.pdf", "--report", "report.html")
    assert f"<p><strong>Note:</strong> {note}" in (tmp_path / "report.html").read_text()
    forked_snakemake(tmp_path, "figures/a.pdf", "--report", "other.html", "--config", "seed=2")
    assert "is not current" in (tmp_path / "other.html").read_text()


def test_a_warning_in_a_realisation_is_kept_and_a_fault_is_shown_in_full(tmp_path):
    def replace_estimates(function):
        return lambda: setattr(
            sys.modules["ptafstat._pipeline.jobs.realise"], "estimates", function
        )

    def warn(design, indices):
        import warnings

        from ptafstat._experiments.estimates import estimates

        warnings.warn("it did not converge", stacklevel=1)
        return estimates(design, indices)

    write_config(tmp_path, realisations=2, nside=2, experiments={"a": SMALL_EXPERIMENT})
    failing = replace_estimates(lambda design, indices: 1 / 0)
    with pytest.raises(AssertionError, match=r"(?s)Traceback.*in <lambda>.*ZeroDivisionError"):
        forked_snakemake(tmp_path, SUMMARY, prepare=failing, ok=False)
    forked_snakemake(tmp_path, SUMMARY, prepare=replace_estimates(warn))
    output = forked_snakemake(tmp_path, SUMMARY, "--config", "realisations=3")
    assert printed(output).count("note: a: it did not converge") == 1


def test_every_kind_of_figure_has_a_caption():
    captions = (ROOT / "workflow/report/figure.rst").read_text()
    assert {kind for kind in kinds._MODULES if f'"{kind}"' not in captions} == set(CAPTIONS)


def test_the_config_in_use_is_named(tmp_path):
    write_config(tmp_path / "study", experiments={"a": SMALL_EXPERIMENT}, realisations=1)
    output = forked_snakemake(tmp_path, "--dry-run", "-d", "study")
    assert f"Config: {tmp_path / 'study/config.yaml'}\n" in output
    output = forked_snakemake(tmp_path, "--list-rules")
    assert f"Config: {ROOT / 'config.yaml'} (the paper's" in output


@pytest.mark.slow
def test_ctrl_c_prints_no_stack(tmp_path):
    write_config(tmp_path, realisations=300, nside=2, experiments={"a": SMALL_EXPERIMENT})
    process = subprocess.Popen(
        ["snakemake", *map(str, WORKFLOW)], cwd=tmp_path, env=ENVIRONMENT, text=True,
        stderr=subprocess.PIPE, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    while process.poll() is None and not list(tmp_path.glob("results/a/realisations/*/*.csv")):
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    output = process.communicate(timeout=120)[1]
    assert process.returncode
    assert "Interrupted" in output
    assert not re.search("Traceback|File |rror", output), output


def test_ctrl_c_leaves_no_log_handler_locked():
    handler, record = logging.Handler(), logging.makeLogRecord({})
    handler.emit = lambda record: None

    def log_until_interrupted():
        threading.Timer(0.001, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
        while True:
            handler.handle(record)

    previous = signal.signal(signal.SIGINT, interrupt_outside_logging)
    try:
        for _ in range(30):
            with pytest.raises(KeyboardInterrupt):
                log_until_interrupted()
            with pytest.raises(RuntimeError, match="un-acquired"):
                handler.lock.release()
    finally:
        signal.signal(signal.SIGINT, previous)


def test_ctrl_c_inside_a_finaliser_is_neither_lost_nor_printed(monkeypatch, capsys):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def drop_one_and_wait():
        Finalised()
        time.sleep(10)

    monkeypatch.setattr("sys.unraisablehook", repeat_lost_interrupt)
    previous = signal.signal(signal.SIGINT, interrupt_outside_logging)
    try:
        for _ in range(30):
            with pytest.raises(KeyboardInterrupt):
                drop_one_and_wait()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not capsys.readouterr().err


def test_jobs_that_do_not_fit_together_run_in_turn(tmp_path):
    write_config(
        tmp_path, realisations=3, nside=2, memory_limit_gb=1, experiments={"a": SMALL_EXPERIMENT}
    )
    log = forked_snakemake(tmp_path, SUMMARY, cores=2)
    assert "Provided cores: 2" in log
    events = re.findall(r"^(localrule|Finished jobid)", log, re.MULTILINE)
    assert events == ["localrule", "Finished jobid"] * 5


def test_an_entry_too_large_stops_only_the_runs_that_need_it(tmp_path):
    entries = {"a": SMALL_EXPERIMENT, "large": {"array": {"pulsars": 100_000}}}
    write_config(tmp_path, realisations=1, nside=2, memory_limit_gb=4, experiments=entries)
    forked_snakemake(tmp_path, SUMMARY, "--dry-run")
    output = forked_snakemake(tmp_path, ok=False)
    assert "error: a job of large needs about" in output
    assert "Nothing to be done" not in output
    assert not (tmp_path / "results").exists()


def test_another_workflow_imports_this_one_as_a_module(tmp_path):
    (tmp_path / "config.yaml").write_text("samples: [not, ours]\n")
    (tmp_path / "Snakefile").write_text(f"""
configfile: "config.yaml"

rule theirs:
    input: "pta/{SUMMARY}"
    output: "copy.csv"
    shell: "cp {{input}} {{output}}"

module pta:
    snakefile: {str(ROOT / "Snakefile")!r}
    config: {{"realisations": 2, "nside": 2, "experiments": {{"a": {SMALL_EXPERIMENT}}}}}
    prefix: "pta"

use rule * from pta as pta_*
""")
    host = {"snakefile": tmp_path / "Snakefile"}
    forked_snakemake(tmp_path, "--force-use-threads", **host)
    first = read_frame(tmp_path / "copy.csv")
    assert list(first.realisations) == [2] * 4
    assert not (tmp_path / "results").exists()
    assert "Nothing to be done" in forked_snakemake(tmp_path, "--force-use-threads", **host)
    (tmp_path / "pta" / SUMMARY).write_text("spoilt")
    forked_snakemake(tmp_path, "--force-use-threads", **host)
    assert read_frame(tmp_path / "copy.csv").equals(first)
