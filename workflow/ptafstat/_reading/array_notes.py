"""Notes on an array's noise model: one for each matter, however many pulsars it concerns."""

import re
from collections import Counter

from ptafstat._notes import some_of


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
