"""The earlier interface, for the callers that have yet to move to `sampling.sample`."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ptafstat._inference import sampling
from ptafstat._inference.ensemble import Ensemble
from ptafstat._inference.source_prior import Direction, SourcePrior


class WaveModel:
    def __init__(
        self,
        products: Any,
        positions: Any,
        frequency: float,
        pulsar_terms: bool = True,
        direction: Direction | None = None,
    ) -> None:
        pulsars = [SimpleNamespace(toas=np.array([0, 1e8]), distance=None)] * len(positions)
        fixed: Any = SimpleNamespace(
            positions=positions, pulsars=pulsars, products_at=lambda _: products
        )
        self.ensemble = Ensemble([fixed], frequency)
        self.assumed = (frequency, frequency), pulsar_terms, direction


def sample(
    model: WaveModel,
    rng: Any,
    prior: str = "uniform",
    h0_max: float = 1e-11,
    effort: float = 1,
    evidence_error: float = 0.03,
) -> Any:
    assumed = SourcePrior(*model.assumed, h0_max=h0_max, kind=prior)
    return sampling.sample(model.ensemble, assumed, rng, effort, evidence_error)


def log_uniform(found: Any, rng: Any) -> Any:
    return sampling.under_prior(found, "log-uniform")
