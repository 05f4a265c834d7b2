"""Lazy earthquake-count cubes, seismicity forecasts and forecast tests.

The public interface is what ``__init__.pyi`` lists. Names load on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
