import sys
from functools import partial
from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._machine import use_one_blas_thread
from ptafstat._pipeline.running import running
from ptafstat._search.run import run_search

settings = SearchSettings.model_validate(snakemake.params.settings)
use_one_blas_thread()
try:
    with running(snakemake.log, snakemake.input.stamp) as log:
        out = Path(snakemake.output[0]).parent
        run_search(settings, out, partial(print, "note:", file=log), figures=False)
except InputError as error:
    sys.exit(f"error: {error}")
