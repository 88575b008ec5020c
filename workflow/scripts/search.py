import sys
from functools import partial
from pathlib import Path

from ptafstat._config.search import SearchSettings
from ptafstat._errors import InputError
from ptafstat._machine import use_one_blas_thread
from ptafstat._notes import collected_notes
from ptafstat._pipeline.running import running
from ptafstat._search.record import write_results
from ptafstat._search.scan import read_data, search

settings = SearchSettings.model_validate(snakemake.params.settings)
use_one_blas_thread()
try:
    with running(snakemake.log, snakemake.input.stamp) as log:
        with collected_notes(partial(print, "note:", file=log)) as notes:
            result = search(read_data(settings), settings)
        write_results(Path(snakemake.output[0]).parent, result, settings, notes)
except InputError as error:
    sys.exit(f"error: {error}")
