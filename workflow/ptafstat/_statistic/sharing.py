"""Keep costly factorisations, so that each is made once, whoever asks for it first."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

_CAPACITY = 8  # the bands from 30 modes of noise to five times as high


class Kept(Generic[T]):
    """The latest few results of one step, by their input. Threads can share it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._small: dict[Hashable, T] = {}
        self._large: dict[Hashable, T] = {}

    def get(self, key: Hashable, build: Callable[[], T], large: bool = False) -> T:
        """A shared result, made if need be. Of those that are `large` in memory, one is kept."""
        results, capacity = (self._large, 1) if large else (self._small, _CAPACITY)
        with self._lock:
            if key not in results and len(results) == capacity:
                del results[next(iter(results))]  # before building, to make room
            results[key] = results.pop(key) if key in results else build()
            return results[key]

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Kept, ()  # a copy starts empty, as locks cannot be pickled


# Weak, so that gigabytes are freed with the last statistic that needs them.
_alive: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
_lock = Lock()


def shared(key: Hashable, build: Callable[[], T]) -> T:
    """The living object made for `key`, or a new one. `key` holds the values that determine it.

    It serves shared TOAs, where the data sets of a sweep have the same times and positions.
    """
    with _lock:
        found = _alive.get(key)
    if found is None:
        built = build()
        with _lock:
            found = _alive.setdefault(key, built)
    return found
