from pathlib import Path

from ptafstat._figures.kinds import drawer
from ptafstat._figures.style import render
from ptafstat._pipeline.running import running

with running(snakemake.log, snakemake.input.stamp):
    results = Path(snakemake.input.results[0]).parent
    stem = Path(snakemake.output.pdf).with_suffix("")
    render(drawer(snakemake.params.kind), results, stem, snakemake.params.styles)
