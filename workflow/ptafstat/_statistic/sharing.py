"""Let statistics that are alive together use one copy of a costly factorisation."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

# Weak, so that gigabytes are freed with the last statistic that needs them.
_alive: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
_lock = Lock()


def shared(key: Hashable, build: Callable[[], T]) -> T:
    """The living object made for `key`, or a new one. `key` must determine it completely."""
    with _lock:
        found = _alive.get(key)
    if found is None:
        built = build()
        with _lock:
            found = _alive.setdefault(key, built)
    return found
