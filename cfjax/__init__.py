"""Differentiable filtering on JAX, and circadian phase from wearable records."""

# Names load on first use, from __init__.pyi, so that `cfjax --help` need not import JAX.
import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
