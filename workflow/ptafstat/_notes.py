"""Notes for the user: the library's warnings as single lines, and one for a whole array."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ptafstat._errors import InputError

MOST_CHOICES = 40  # names in a message that lists what could have been meant


def some_of(names: Iterable[str], most: int = 5) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


@contextmanager
def errors_name(place: str) -> Iterator[None]:
    """Start the message of any InputError in this block with the `place`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def collected_notes(show: Callable[[str], object] = lambda note: None) -> Iterator[list[str]]:
    """Show each distinct warning as it comes, and gather them. Not for threads."""
    notes: list[str] = []

    def collect(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))
            show(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        for about_code in DeprecationWarning, FutureWarning:  # they say nothing of a result
            warnings.simplefilter("ignore", about_code)
        warnings.showwarning = collect
        yield notes


class ArrayNotes:
    """Notes that differ only in the count of TOAs at their start become one, with the sum."""

    def __init__(self) -> None:
        self._pulsars: dict[str, list[str]] = {}
        self._toas: Counter[str] = Counter()

    def add(self, text: str, *pulsars: str) -> None:
        if count := re.match(r"\d+(?= TOA\(s\) )", text):
            text = text[count.end() :]
            self._toas[text] += int(count[0])
        self._pulsars.setdefault(text, []).extend(pulsars)

    def lines(self) -> list[str]:
        return [
            f"{some_of(names)}: " * bool(names) + f"{self._toas[text] or ''}{text}"
            for text, names in self._pulsars.items()
        ]
