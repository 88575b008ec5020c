"""What every job does around its work."""

import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from ptafstat._pipeline.freshness import retire_other_stamps


@contextmanager
def running(log: Any, stamp: str | None = None) -> Iterator[TextIO]:
    """Keep a log that ends with the time taken or the error, and claim the result's stamp."""
    if stamp is not None:
        retire_other_stamps(stamp)
    start = time.perf_counter()
    with Path(str(log)).open("w", encoding="utf-8") as file:
        try:
            yield file
        except Exception:
            traceback.print_exc(file=file)
            raise
        file.write(f"done in {time.perf_counter() - start:.2f} s\n")
