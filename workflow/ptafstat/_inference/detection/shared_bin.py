"""Whether a steady source has its frequency to itself. See docs/theory.md#a-shared-frequency.

With a free phase in every pulsar term, one source can take up most of a second one, and leave
little in the residuals. So it is fitted again beside a Gaussian bin that stands for the others.
"""

import numpy as np

from ptafstat._inference.detection.rivals import SIZES
from ptafstat._inference.source import aims, stopping_rule
from ptafstat._inference.source.products_by_draw import ProductsByDraw
from ptafstat._inference.source.source_prior import SourcePrior
from ptafstat._inference.source.wave_basis import Chirps, Sinusoid
from ptafstat._physics.correlations import PATTERNS
from ptafstat._statistic.likelihood import Likelihood
from ptafstat._statistic.products import Products
from ptafstat._statistic.waveforms import WaveformProducts

# The bin's size, over the one that would explain the whole peak. Larger bins differ little from
# that rival, and smaller ones from no bin.
_SHARE = 0.3


class _AtOneFrequency(ProductsByDraw):
    """The array of `likelihood`, with `products` in place of its own d and K."""

    def __init__(self, likelihood: Likelihood, frequency: float, products: Products) -> None:
        super().__init__([likelihood], frequency)
        self._products = WaveformProducts.of_sinusoid(products)

    def in_basis(self, draw: int, basis: Sinusoid | Chirps) -> WaveformProducts:
        assert isinstance(basis, Sinusoid)
        return self._products.in_basis(basis.from_zero)


def with_loud_bin(products: Products, root: np.ndarray) -> tuple[Products, float]:
    """d and K once the noise also has a bin, and that bin's ln B against none.

    Its sines and its cosines each have the covariance s^2 `root` `root`' between pulsars.
    """
    (data, gram), both = products.dense(), np.kron(np.eye(2), root)
    values, vectors = np.linalg.eigh(both.T @ gram @ both)
    values, axes = values.clip(0), both @ vectors

    def ln_b(size: float) -> float:
        gains = size**2 * values
        return float(np.sum((size * data @ axes) ** 2 / (1 + gains) - np.log1p(gains)) / 2)

    size, count = _SHARE * max(SIZES, key=ln_b), len(root)
    taken = (gram @ axes / (size**-2 + values)) @ axes.T  # by Woodbury's identity
    left, new = data - taken @ data, gram - taken @ gram
    blocks = np.array([new[:count, :count], new[:count, count:], new[count:, count:]])
    return Products(left.reshape(2, 1, count), blocks[:, None]), ln_b(size)


def ln_b_of_company(likelihood: Likelihood, frequency: float, rng: np.random.Generator) -> float:
    """ln B for a steady source with others at its `frequency` in Hz, against it alone."""
    values, vectors = np.linalg.eigh(PATTERNS["hd"].orf(likelihood.positions))
    alone = likelihood.products_at(frequency)
    beside, ln_b_of_bin = with_loud_bin(alone, vectors * np.sqrt(values.clip(0)))

    def of_source(products: Products) -> float:
        by_draw = _AtOneFrequency(likelihood, frequency, products)
        prior = SourcePrior((frequency, frequency), kind="log-uniform")
        found = stopping_rule.sample(by_draw, prior, rng, aims.RIVAL)
        return found.ln_bayes_factor

    return ln_b_of_bin + of_source(beside) - of_source(alone)
