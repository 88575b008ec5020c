"""Each job's share of memory and cores, so that those that run together fit together."""

import math
from typing import Any

from ptafstat._machine import MAX_THREADS, installed_bytes, usable_cores
from ptafstat._pipeline.plan import Plan
from ptafstat._pipeline.resources import kept_bytes, table_bytes


class Shares:
    """Memory is in MB. `workflow` is Snakemake's."""

    def __init__(self, plan: Plan, workflow: Any) -> None:
        self._plan, self._workflow = plan, workflow
        self._whole = math.inf
        self._kept: dict[str, float] = {}

    def announce(self) -> None:
        """Tell Snakemake how much memory there is, unless its user has.

        Call it while the jobs are listed: no earlier is it known where they will run, and later
        the scheduler would not hear of it.
        """
        workflow = self._workflow
        if not workflow.local_exec:
            return
        if "mem_mb" not in workflow.global_resources:
            limit = self._plan.config.memory_limit_gb or math.inf
            workflow.register_resource("mem_mb", int(min(installed_bytes() / 1e6, limit * 1e3)))
        self._whole = workflow.global_resources["mem_mb"].value

    def admit(self, name: str) -> None:
        """An entry that has work to do. Raises if one of its jobs cannot fit."""
        self._plan.require_memory(name)
        if self._workflow.local_exec and name in self._plan.designs:
            self._kept[name] = kept_bytes(self._plan.designs[name]) / 1e6

    def megabytes(self, name: str, attempt: int) -> int:
        return self._with_kept(attempt * self._plan.megabytes(name), name)

    def small_job(self, wildcards: Any) -> int:
        """Of a job that makes a table or a figure."""
        return self._with_kept(table_bytes(self._plan.designs.values()) / 1e6)

    def search_threads(self, wildcards: Any) -> int:
        return min(usable_cores(), MAX_THREADS) if self._workflow.local_exec else 1

    def _with_kept(self, megabytes: float, owner: str = "") -> int:
        """Locally, a job also counts what its worker may have kept of two other experiments."""
        kept = sorted(size for name, size in self._kept.items() if name != owner)[-2:]
        return int(min(megabytes + sum(kept), self._whole))
