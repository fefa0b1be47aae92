"""Tensor network contraction by provably cheapest orders, at the speed of BLAS.

>>> import numpy as np, tnrun
>>> tnrun.ncon([np.ones((2, 3)), np.ones(3)], [[-1, 1], [1]])
array([3., 3.])
"""

from ._core.errors import NetworkError
from ._core.polynomial import chi
from ._front.binding import bind
from ._front.cache import cache_clear, cache_info
from ._front.contracting import einsum, ncon
from ._front.disk import set_cache_dir
from ._front.environments import environments, multienv
from ._front.live import TensorNetwork
from ._front.netcon import netcon
from ._front.optimizer import NetconOptimizer
from ._front.planning import plan
from ._front.plans import Plan
from ._front.scanning import scan

__version__ = "0.1.0"

__all__ = [
    "NetconOptimizer",
    "NetworkError",
    "Plan",
    "TensorNetwork",
    "bind",
    "cache_clear",
    "cache_info",
    "chi",
    "einsum",
    "environments",
    "multienv",
    "ncon",
    "netcon",
    "plan",
    "scan",
    "set_cache_dir",
]
