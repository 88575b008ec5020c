"""How precisely a posterior is wanted, for each of its uses."""

from dataclasses import dataclass

LIMIT_ERROR = 0.015  # of the 95% limit, as a share of it, in a full run
PIXEL_ERROR = 0.1  # the same of a map's pixel, above which it is marked


@dataclass(frozen=True)
class Aim:
    """When the source's sampler stops.

    Attributes
    ----------
    work
        As a share of a full run's. Every Monte Carlo error goes as one over its square root.
    ln_b_error, loud_ln_b_error
        Those of a full run, for a small and for a large ln B.
    extension
        How many times its budget a run may take, if the result would then converge.
    for_limit
        False asks only for the Bayes factor.
    """

    work: float = 1.0
    ln_b_error: float = 0.03
    loud_ln_b_error: float = 0.4
    extension: float = 5.0
    for_limit: bool = True


FULL = Aim()
# A single run, since more would be spent in vain on a loud source.
PILOT = Aim(1e-3)
SURVEY = Aim(PILOT.work, 0.12, extension=1)
# A detection needs ln B to no better than 0.5, and so does a contest with a rival.
DETECTION = Aim(0.25, loud_ln_b_error=0.12, for_limit=False)
RIVAL = Aim(0.05, 0.1, 0.1, extension=1)
# A detected binary's ln B is known already, so its error only shows convergence. More draws give
# smoother regions, and those of a steady source cost little.
MEASUREMENT = Aim(ln_b_error=0.4)
STEADY_MEASUREMENT = Aim(4, 0.4)
FAINT_REGION = Aim(ln_b_error=0.1)  # about a thousand effective draws, for wide regions
# Limits to 3%; or to 3.75% where evolution or draws of the noise make each several times slower.
TABLE, COSTLY_TABLE = Aim(0.25, 0.05), Aim(0.16, 0.1)
PIXEL = Aim(0.045, 0.2, extension=1)  # 7%, since it is read as a colour
# Realisations differ by far more than these errors. A run on 300 pulsars takes twice the budget,
# and convergence can take six.
REALISATION, FITTED_REALISATION = Aim(0.25, 0.1, extension=12), Aim(0.25, extension=12)
