"""Report how far a stage has come, and say early if it will take long."""

import logging
import time
from collections.abc import Callable

Advance = Callable[[int], object]
# Given a stage's name and length, returns the function that advances it by some steps.
Progress = Callable[[str, int], Advance]

_LONG = 600  # s
_STEPS = 100  # of a bar that is told shares
_TRIAL = 10  # s of work from which the rest is extrapolated


def unreported(stage: str, total: int) -> Advance:
    return lambda steps: None


def by_share(progress: Progress, stage: str) -> Callable[[float], None]:
    """A progress bar for work that reports which share of it is done."""
    advance, done = progress(stage, _STEPS), 0

    def report(share: float) -> None:
        nonlocal done
        if (steps := int(min(share, 1) * _STEPS) - done) > 0:
            advance(steps)
            done += steps

    return report


def announce_if_long(work: str, seconds: float) -> bool:
    """Whether it said so. That depends on the machine, so it is logged and is no note."""
    if seconds > _LONG:
        minutes = seconds / 60
        length = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
        logging.getLogger("ptafstat").warning(f"{work} will take about {length} on this machine")
    return seconds > _LONG


def with_forecast(progress: Progress) -> Progress:
    """The same, but a stage whose first steps promise over ten minutes says so, once."""

    def start(stage: str, total: int) -> Advance:
        advance, done, told = progress(stage, total), 0, False
        first: tuple[float, int] | None = None  # the time and the steps of the first report

        def forecast(steps: int) -> None:
            nonlocal done, told, first
            advance(steps)
            done, now = done + steps, time.monotonic()
            first = first or (now, done)  # the steps before it also paid for setting up
            spent, since = now - first[0], done - first[1]
            if not told and spent > _TRIAL and since >= 4:
                told = announce_if_long(f"{stage}: {total:,} steps", spent * total / since)

        return forecast

    return start
