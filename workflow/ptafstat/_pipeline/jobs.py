"""The bodies of the rules that run as threads inside Snakemake, where imports are paid once."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ptafstat._errors import InputError
from ptafstat._experiments import summary, verdicts
from ptafstat._experiments.bootstrap import Bootstrap
from ptafstat._experiments.estimates import estimates
from ptafstat._experiments.example_map import example_maps
from ptafstat._experiments.spectrum import population_spectra
from ptafstat._pipeline.plan import Plan
from ptafstat._pipeline.running import running
from ptafstat._software import software
from ptafstat._storing.atomic import FORMAT_VERSION, atomic, read_record, write_record, write_text
from ptafstat._storing.results import read_frame, read_rows, write_rows


def realise(plan: Plan, wildcards: Any, output: Any, log: Any) -> None:
    name, indices = wildcards.experiment, range(int(wildcards.first), int(wildcards.last) + 1)
    with running(log):
        # A cluster job reads the config again when it starts.
        if wildcards.digest != plan.digests[name]:
            raise InputError(
                f"the settings or code of {name} changed while this job waited; run again"
            )
        write_rows(output.table, plan.workers.call(estimates, plan.designs[name], indices))


def gather(plan: Plan, name: str, input: Any, output: Any, log: Any) -> None:
    design, batches = plan.designs[name], input.batches
    with running(log, input.stamp):
        rows = chain.from_iterable(map(read_rows, batches))
        wanted = (row for row in rows if int(row["realisation"]) < design.realisations)
        write_rows(output.estimates, wanted, columns=list(next(read_rows(batches[0]))))
        record = {"realisations": design.realisations, "digest": plan.digests[name]}
        write_record(output.settings, design.inputs() | record | software())


def summarise(plan: Plan, name: str, input: Any, output: Any, log: Any) -> None:
    with running(log, input.stamp):
        bootstrap = Bootstrap(plan.config.seed, name, plan.config.bootstrap_samples)
        write_rows(output.summary, summary.summarise(read_frame(input.estimates), bootstrap))


def example_map(plan: Plan, name: str, input: Any, output: Any, log: Any) -> None:
    design = plan.designs[name]
    with running(log, input.stamp), atomic(output.maps) as scratch:
        maps = plan.workers.call(example_maps, design, read_frame(input.estimates))
        np.savez(scratch, format_version=FORMAT_VERSION, **maps)


def spectrum(plan: Plan, input: Any, output: Any, log: Any) -> None:
    config = plan.config
    with running(log, input.stamp):
        if config.spectrum is None:
            raise InputError("the config has no spectrum section; add `spectrum: {}`")
        draws, fit = plan.workers.call(
            population_spectra, config.population_model(), config.spectrum, config.seed
        )
        write_rows(output.draws, draws)
        write_record(output.fit, fit)


def claims(plan: Plan, input: Any, output: Any, log: Any) -> None:
    with running(log, input.stamp):
        files = [Path(name) for name in input.results]
        tables = {path.parent.name: read_frame(path) for path in files if path.suffix == ".csv"}
        fit = next((read_record(path) for path in files if path.suffix == ".json"), None)
        rows = verdicts.judge(
            tables, fit, plan.departures, plan.config.seed, plan.config.bootstrap_samples
        )
        write_rows(output.table, rows)
        write_text(output.page, verdicts.as_markdown(rows, plan.departures))


def provenance(plan: Plan, input: Any, output: Any, log: Any) -> None:
    with running(log, input.stamp):
        write_record(output.record, plan.provenance())
