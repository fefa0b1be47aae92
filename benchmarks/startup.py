"""A first-ever call, and planning very long chains.

Usage: python benchmarks/startup.py
"""

import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Callable

import networks
from harness import duration, heading, once, race, row, traced_peak

import tnrun

SCRIPT = """
import sys, numpy, tnrun
tnrun.ncon([numpy.ones([2] * len(labels)) for labels in {legs}], {legs})
assert "numba" not in sys.modules and tnrun.plan({legs}, 2).optimal
"""


def first_calls() -> None:
    cases = {
        "closed 2:1 MERA": networks.closed(networks.from_paper("mera_1d_2to1", 2)),
        "3×4 torus": networks.lattice((3, 4), 2, periodic=True),
        "5-regular graph": networks.regular(12, 5, 2),
        "8-regular graph": networks.from_edges(
            [(k, (k + d) % 12) for k in range(12) for d in (1, 2, 3, 4)], 2
        ),
        "star": networks.from_edges([(0, k) for k in range(1, 12)], 2),
    }
    with tempfile.TemporaryDirectory() as empty:

        def runner(script: str) -> Callable:
            environment = {**os.environ, "NUMBA_CACHE_DIR": empty}
            return lambda: subprocess.run(
                [sys.executable, "-c", script], env=environment, check=True
            )

        scripts = {name: SCRIPT.format(legs=network.legs) for name, network in cases.items()}
        times = race(
            {name: runner(x) for name, x in ({"import numpy": "import numpy"} | scripts).items()}
        )
    heading("whole script, 12 tensors", "time", "÷ import numpy")
    for name, seconds in times.items():
        row(name, duration(seconds), f"{seconds / times['import numpy']:.2f}")


def chains() -> None:
    heading("chain, sizes 2 to 64", "time", "peak MB")
    for count in (1000, 3000, 10_000):
        rng, legs = random.Random(0), networks.chain(count, 2).legs
        sizes = {label: rng.randint(2, 64) for labels in legs for label in labels}

        def plan(legs: list = legs, sizes: dict = sizes) -> None:
            tnrun.cache_clear()
            tnrun.plan(legs, sizes)

        row(
            f"{count:,}",
            duration(min(once(plan)[0] for _ in range(3))),
            f"{traced_peak(plan) / 1e6:.1f}",
        )


if __name__ == "__main__":
    first_calls()
    chains()
