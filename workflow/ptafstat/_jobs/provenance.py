"""Record the resolved config, the commit and the package versions."""

from pathlib import Path
from typing import Any

from ptafstat._storing.atomic import write_record


def run(inputs: list[Path], outputs: list[Path], record: dict[str, Any]) -> None:
    write_record(outputs[0], record)
