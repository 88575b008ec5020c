"""Notes on an array's noise model: one for each matter, however many pulsars it concerns."""

from collections.abc import Iterable


def some_of(names: Iterable[str], most: int = 5) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


class ArrayNotes:
    def __init__(self) -> None:
        self._pulsars: dict[str, list[str]] = {}

    def add(self, text: str, *pulsars: str) -> None:
        self._pulsars.setdefault(text, []).extend(pulsars)

    def lines(self) -> list[str]:
        return [
            f"{some_of(names)}: {text}" if names else text for text, names in self._pulsars.items()
        ]
