"""Networks whose sizes change with every call, beside PyPI ncon with a good order.

Usage: python benchmarks/evolving.py [sizes] [memory]
"""

import random
import sys
import time
from collections.abc import Iterator
from statistics import geometric_mean, median

import ncon as pypi_ncon
import networks
import numpy as np
from harness import compile_kernels, duration, heading, process_megabytes, row

import tnrun

CASES = {  # the labels, and the largest size of a bond
    "two tensors": ([[-1, 1, 2], [2, 1, -2, -3]], 12),
    "DMRG": (networks.dmrg(2).legs, 8),
    "3:1 MERA": (networks.from_paper("mera_1d_3to1", 2).legs, 5),
    "2:1 MERA": (networks.from_paper("mera_1d_2to1", 2).legs, 4),
}
CALLS = 300


def at_new_sizes(legs: list, largest: int, seed: int) -> Iterator[list[np.ndarray]]:
    rng, labels, seen = random.Random(seed), sorted({x for own in legs for x in own}), set()
    while True:
        drawn = tuple(rng.randint(2, largest) for _ in labels)
        if drawn not in seen:
            seen.add(drawn)
            size = dict(zip(labels, drawn, strict=True))
            yield [np.ones([size[x] for x in own]) for own in legs]


def new_sizes() -> None:
    heading("300 calls at new sizes", "tensors", "tnrun", "with the order", "PyPI ncon", "ratio")
    ratios = []
    for name, (legs, largest) in CASES.items():
        samples = []
        for seed in range(7):
            source = at_new_sizes(legs, largest, seed)
            calls = [next(source) for _ in range(CALLS)]
            orders = [tnrun.plan(legs, arrays).sequence for arrays in calls]
            if any(0 in order for order in orders):  # PyPI ncon has no zeros
                orders = [[label for label in order if label] for order in orders]
            seconds = []
            for ncon, given in (
                (tnrun.ncon, [None] * CALLS),
                (tnrun.ncon, orders[:1] * CALLS),
                (pypi_ncon.ncon, orders),
            ):
                tnrun.cache_clear()
                start = time.perf_counter()
                for arrays, order in zip(calls, given, strict=True):
                    ncon(arrays, legs, order)
                seconds.append((time.perf_counter() - start) / CALLS)
            samples.append(seconds)
        times = [median(column) for column in zip(*samples, strict=True)]
        ratios.append(times[0] / times[-1])
        row(name, len(legs), *map(duration, times), f"{ratios[-1]:.2f}")
    print(f"\ntnrun ÷ PyPI ncon, geometric mean: {geometric_mean(ratios):.2f}")


def memory() -> None:
    legs, largest = CASES["3:1 MERA"]
    rng, labels = random.Random(0), sorted({x for own in legs for x in own})
    heading("calls at new sizes", "resident MB")
    for call in range(1, 100_001):
        size = {label: rng.randint(2, largest) for label in labels}
        tnrun.ncon([np.ones([size[x] for x in own]) for own in legs], legs)
        if call in (10_000, 50_000, 100_000):
            row(f"{call:,}", f"{process_megabytes('VmRSS'):.1f}")


if __name__ == "__main__":
    compile_kernels()
    parts = {"sizes": new_sizes, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]()
