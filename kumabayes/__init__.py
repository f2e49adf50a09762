"""Lifetime distributions from censored life tests, with every estimate checked."""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each loads on first use, so that `--help` is instant.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# A star import leaves out what would load PyMC or Matplotlib.
__all__ = [name for name in _names if name not in ("plots", "pymc", "to_pymc")]
