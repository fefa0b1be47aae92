"""Orders for large networks, beside the best published costs.

Usage: python benchmarks/records.py FOLDER [SECONDS] [--no-auto]

FOLDER holds the networks of omeco's benchmarks (github.com/GiggleLiu/omeco), most of them first
collected by TensorBFS, in cotengra's JSON form. Costs are counted again here, from each path.
"""

import sys
from collections import Counter
from math import log10, prod

import networks
from harness import compile_kernels, duration, heading, once, row

import tnrun

PUBLISHED = {  # log10 multiplications, from omeco and TensorBFS; most took 90 s or more
    "ksg": 10.93,
    "sycamore_53_20_0": 18.02,
    "dbn_13": 8.44,
    "qft_27": 8.91,
    "rqc_97_m24": 31.87,
    "surfacecode_d21": 14.26,
    "reg3_1000": 38.80,
    "nqueens_28": 31.57,
}


def path_cost(network: networks.Network, path: list) -> int:
    ends = Counter(x for labels in [*network.legs, network.output] for x in set(labels))
    live = [Counter(x for x in set(labels) if ends[x] > 1) for labels in network.legs]
    cost = 0
    for low, high in path:
        both = live.pop(high) + live.pop(low)
        cost += prod(network.sizes[x] for x in both)
        live.append(Counter({x: seen for x, seen in both.items() if seen < ends[x]}))
    return cost


def measure(network: networks.Network, **options: object) -> tuple[str, str]:
    tnrun.cache_clear()
    seconds, plan = once(lambda: tnrun.plan(*network, allow_batch=True, **options))
    return f"{log10(path_cost(network, plan.path)):.3f}", duration(seconds)


if __name__ == "__main__":
    compile_kernels()
    folder, *limit = (word for word in sys.argv[1:] if word != "--no-auto")
    heading("network", "tensors", "published", "annealed", "time", '`"auto"`', "time")
    for name, network in networks.from_folder(folder):
        annealed = measure(network, optimize="anneal", time_limit=float(*limit or [30]))
        auto = ("", "") if "--no-auto" in sys.argv else measure(network)
        row(name, len(network.legs), PUBLISHED.get(name, ""), *annealed, *auto)
