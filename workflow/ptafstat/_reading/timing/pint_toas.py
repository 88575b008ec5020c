"""From a tim file's TOAs to PINT's, with their clocks corrected."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from ptafstat._physics.arrays import Array
from ptafstat._reading.timing.clocks import Clocks
from ptafstat._reading.timing.sites import site_name
from ptafstat._reading.timing.tempo2.tim import Tim


def pint_toas(
    tim: Tim,
    offsets: Array,
    flags: Sequence[dict[str, str]],
    clocks: Clocks,
    ephemeris: str,
) -> Any:
    """In the file's order, with `offsets` in s and the clock corrections applied."""
    from astropy.time import Time, TimeDelta
    from pint.observatory import get_observatory
    from pint.toa import get_TOAs_array, merge_TOAs

    places = {toa.site: toa.place for toa in reversed(tim.toas)}
    names = {code: site_name(code, place, clocks.by_tempo2) for code, place in places.items()}
    sites = np.array([names[toa.site] for toa in tim.toas])
    dates = np.array([[float(part) for part in divmod(Decimal(t.mjd), 1)] for t in tim.toas])
    errors, radio = np.array([(toa.error, toa.frequency) for toa in tim.toas]).T
    if clocks.by_tempo2:
        radio[sites == "barycenter"] = np.inf  # tempo2 takes these to be free of dispersion too
    parts, order = [], np.argsort(sites, kind="stable")
    for site in map(get_observatory, np.unique(sites)):
        rows = np.flatnonzero(sites == site.name)
        shifts = offsets[rows] + clocks.correction(site, tim.dates[rows])
        kind = "pulsar_mjd" if site.timescale == "utc" else "mjd"
        times = Time(*dates[rows].T, format=kind, scale=site.timescale, precision=9)
        parts.append(
            get_TOAs_array(
                times + TimeDelta(shifts, format="sec"),
                site.name,
                errors=errors[rows],
                freqs=radio[rows],
                # This flag tells PINT that the clocks are corrected.
                flags=[
                    flags[int(r)] | {"clkcorr": str(s)} for r, s in zip(rows, shifts, strict=True)
                ],
                ephem=ephemeris,
                planets=True,
            )
        )
    return parts[0] if len(parts) == 1 else merge_TOAs(parts)[np.argsort(order)]
