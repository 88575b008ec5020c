"""Long work announces itself."""

import pytest

from ptafstat._search import progress


@pytest.mark.parametrize(
    ("total", "said"), [(200, []), (1000, ["33 minutes"]), (9000, ["5 hours"])]
)
def test_a_long_stage_says_so_once_and_early(monkeypatch, caplog, total, said):
    now = 0
    monkeypatch.setattr(progress.time, "monotonic", lambda: now)
    advance = progress.with_forecast(progress.unreported)("Limits", total)
    now += 60  # of setting up, which is not to be extrapolated
    for _ in range(10):
        now += 2
        advance(1)
    monkeypatch.undo()
    assert [text.partition("about ")[2].partition(" on")[0] for text in caplog.messages] == said
