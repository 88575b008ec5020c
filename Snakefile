# Reproduce Furusawa, Kuroyanagi & Ichiki. README.md says how.

from snakemake.utils import min_version

min_version("9.27")

from ptafstat._pipeline import jobs
from ptafstat._pipeline.plan import SEARCH_FILES, load_plan, one_of

# config.yaml is read here and not by `configfile:`, to accept any encoding and refuse bad keys.
plan = load_plan(
    overrides=config,
    override_files=workflow.config_settings.configfiles,
    in_job=not workflow.is_main_process,
)


report: "workflow/report/workflow.rst"


include: "workflow/rules/simulate.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/figures.smk"


rule all:
    default_target: True
    input:
        plan.targets([*plan.config.experiments, "spectrum", *plan.config.searches]),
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
