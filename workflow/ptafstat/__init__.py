"""Continuous gravitational waves in pulsar timing data, under a Hellings-Downs background.

The names in `__all__` are the public interface. Units are SI, and angles are in radians.
"""

import lazy_loader

__version__ = "0.5.0"

# Each is imported on first use, so that `ptafstat --help` does not wait for NumPy and SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
