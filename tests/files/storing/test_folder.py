"""One writer at a time, and what a killed one leaves."""

import multiprocessing
import os
from pathlib import Path

import pytest

import ptafstat as pf
from ptafstat._files.storing.folder import replacing, reserved

NAMES = ["record", "table", "stale"]


def write(folder, text, names):
    with reserved(folder), replacing(folder, NAMES) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def test_a_second_writer_is_refused_and_spoils_nothing(tmp_path):
    with reserved(tmp_path), replacing(tmp_path, NAMES) as scratch:
        (scratch / "record").write_text("first")
        with pytest.raises(pf.InputError, match="another search is writing"):
            write(tmp_path, "second", NAMES)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"record": "first"}


@pytest.mark.parametrize("moves", range(5))
def test_the_next_writer_finds_one_whole_result_after_a_kill(tmp_path, moves):
    def killed():
        left, move = iter(range(moves)), Path.replace
        Path.replace = lambda *paths: os._exit(9) if next(left, None) is None else move(*paths)
        write(tmp_path, "new", NAMES[:2])

    write(tmp_path, "old", NAMES)
    process = multiprocessing.get_context("fork").Process(target=killed)
    process.start()
    process.join()
    assert process.exitcode == 9
    with reserved(tmp_path):
        found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == {"record": "new", "table": "new"}
