"""Put the workflow, and the commit it was built from, inside the wheel."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

WORKFLOW = [
    "Snakefile",
    "config.yaml",
    "examples",
    "profiles",
    "workflow/report",
    "workflow/rules",
]


class WorkflowHook(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return  # the checkout's own workflow is used
        record = Path(self._scratch.name, "COMMIT")
        record.write_text(self._commit())
        if self.target_name == "sdist":
            build_data["force_include"][str(record)] = "COMMIT"
            return
        for source, name in [(str(record), "COMMIT"), *zip(WORKFLOW, WORKFLOW, strict=True)]:
            build_data["force_include"][source] = f"ptafstat/_workflow/{name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()

    def _commit(self) -> str:
        root = Path(self.root)
        if (root / "COMMIT").exists():
            return (root / "COMMIT").read_text()
        if not (root / ".git").exists():
            return ""
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        return subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.strip()
