# Reproduce Furusawa, Kuroyanagi & Ichiki. README.md says how.

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"


rule all:
    input:
        lambda w: experiment_targets([*settings.experiments, "spectrum"]),
        lambda w: search_targets(),
        "results/claims.md",
        "results/provenance.json",


rule extensions:
    input:
        lambda w: experiment_targets(settings.extensions),
        "results/provenance.json",


rule searches:
    input:
        lambda w: search_targets(),
        "results/provenance.json",


rule verdicts:
    input:
        figure_files([verdicts_stem]),
        "results/provenance.json",


rule pp_test:
    input:
        figure_files([pp_stem]),
        "results/provenance.json",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/convert.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/verdicts.smk"


onsuccess:
    logger.info(summary(jobs), extra={"summary": True})
