"""Set a run up from the Snakefile. Bad settings end it with one line."""

import multiprocessing
import os
import shlex
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ptafstat._errors import InputError
from ptafstat._notes import collected_notes
from ptafstat._pipeline.console import Console

if TYPE_CHECKING:
    from ptafstat._pipeline.runner import Runner


def start(workflow: Any, overrides: Mapping[str, Any]) -> "Runner":
    """`overrides` are Snakemake's `config`: the command line's, or an importing workflow's."""
    imported = not workflow.modifier.is_main_snakefile()
    in_charge = workflow.is_main_process and not imported
    console = Console(workflow) if in_charge else None
    if not imported and " " in sys.executable:
        # Snakemake puts this unquoted into a cluster job's command.
        multiprocessing.set_executable(sys.executable)
        sys.executable = shlex.quote(sys.executable)
    # After the console has taken over Ctrl-C, because these take a second.
    from ptafstat._config.loading import load_config
    from ptafstat._config.yaml_file import read_yaml
    from ptafstat._pipeline.closing import summary
    from ptafstat._pipeline.plan import Plan
    from ptafstat._pipeline.runner import Runner
    from ptafstat._software import WORKFLOW_ROOT

    # An importing workflow's config.yaml and --configfile are its own.
    own = Path("config.yaml").exists() and not imported
    path = Path("config.yaml") if own else WORKFLOW_ROOT / "config.yaml"
    overlays = [] if imported else workflow.config_settings.configfiles
    origin = "the module's config" if imported else ", ".join(map(str, overlays)) or "--config"
    if in_charge and (not own or Path.cwd() != Path(workflow.rundir).absolute()):
        reason = "" if own else f" (the paper's, since {Path.cwd()} has no config.yaml)"
        print(f"Config: {path.absolute()}{reason}", file=sys.stderr)
    show_once = cache(lambda note: print(f"note: {note}", file=sys.stderr))
    try:
        with collected_notes(show_once):
            for overlay in overlays:
                read_yaml(overlay)  # Snakemake has merged it, but lets a repeated key pass
            plan = Plan(load_config(path, overrides, origin))
    except InputError as error:
        sys.exit(f"error: {error}")

    runner = Runner(plan, workflow, "realisations_per_job" in overrides, show_once)
    if console:
        console.summary = lambda: summary(runner)
        if workflow.output_settings.dryrun:
            _keep_dry(workflow)
    return runner


def _keep_dry(workflow: Any) -> None:
    """A dry run would make .snakemake/ and refuse a read-only folder. Neither has a setting."""
    records = workflow.globals["FilePersistence"]

    def elsewhere(**settings: Any) -> Any:
        workflow.globals["FilePersistence"] = records
        return records(**settings | {"path": workflow.snakemake_tmp_dir / "records"})

    async def unchecked(job: Any) -> None:
        pass

    workflow.globals["FilePersistence"] = elsewhere
    workflow.log_missing_metadata_info = lambda: None  # receipts have told what is stale
    if not os.access(".", os.W_OK):
        sys.modules["snakemake.jobs"].Job.check_protected_output = unchecked
