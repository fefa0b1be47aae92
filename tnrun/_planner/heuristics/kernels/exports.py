"""The kernels that Python calls."""

from .min_fill import eliminate
from .regraft import walk
from .rotate import price_nodes

__all__ = ["eliminate", "price_nodes", "walk"]
