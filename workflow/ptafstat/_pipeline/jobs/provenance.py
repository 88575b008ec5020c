"""Record the resolved config, the commit and the package versions."""

from pathlib import Path
from typing import Any

from ptafstat._files.storing.atomic import write_record


def run(record: Path, content: dict[str, Any]) -> None:
    write_record(record, content)
