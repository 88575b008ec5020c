"""Read par and tim files as PINT itself does, with the clock files of PTAFSTAT_PINT_FILES."""

import os
import re
from pathlib import Path

import numpy as np

from ptafstat._files.timing import pint_files
from with_tempo2 import Verdict


def by_pint(par, tim):
    """Its model and TOAs, less those that pint_pal would cut."""
    from astropy.utils.data import import_file_to_cache, is_url_in_cache
    from pint.models import get_model_and_toas
    from pint.observatory.global_clock_corrections import global_clock_correction_url_base

    folder = Path(os.environ[pint_files.OFFLINE])
    for file in folder / "index.txt", *folder.glob("*/clock/*"):
        url = global_clock_correction_url_base + file.relative_to(folder).as_posix()
        if not is_url_in_cache(url):
            import_file_to_cache(url, str(file))
    with pint_files.pint_session(""):
        pint_files.use_ephemeris(re.search(r"EPHEM\s+(\w+)", par.read_text())[1], "")
        model, toas = get_model_and_toas(str(par), str(tim))
        kept = np.array(["cut" not in flags for flags in toas.get_flags()])
        return model, toas if kept.all() else toas[kept]


def verdict_of(model, toas):
    from pint.residuals import Residuals

    with pint_files.pint_session(""):
        residuals = Residuals(toas, model).time_resids.to_value("s").astype(float)
        design = model.designmatrix(toas)[0].astype(float)
    return Verdict([], residuals, toas.get_errors().to_value("s"), design, None)
