# Reproduce Furusawa, Kuroyanagi & Ichiki. README.md says how.

from snakemake.utils import min_version

min_version("9.27")

from ptafstat._pipeline.start import start

# config.yaml is read here and not by `configfile:`, to accept any encoding and refuse bad keys.
runner = start(workflow, config)
plan, shares = runner.plan, runner.shares


report: "workflow/report/workflow.rst"


rule all:
    input:
        plan.targets(name for name in plan.entries if name not in plan.config.extensions),
        "results/claims.md",
        "results/provenance.json",


rule extensions:
    input:
        plan.targets(plan.config.extensions),
        "results/provenance.json",


rule searches:
    input:
        plan.targets(plan.config.searches),
        "results/provenance.json",


include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/figures.smk"
