"""Single steps that are awkward for a matrix product, beside the best of NumPy's forms.

Usage: python benchmarks/steps.py [thin] [memory] [FILE]

FILE is a JSON list of pairwise contractions, each with an "equation" and "sizes", such as those of
the TCCG benchmark. They are timed beside their bare matrix products.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from math import prod
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from harness import compile_kernels, duration, heading, race, row, traced_peak
from numpy.lib.stride_tricks import sliding_window_view

import tnrun

THIN = [  # the equation, the shapes, the dtype, and any form beside einsum's two
    ("ijb,jkb->ikb", [(3, 3, 100_000)] * 2, "f8", None),
    ("ac,abc->cb", [(2, 2000), (2, 2, 2000)], "f8", None),
    ("ij,ij->j", [(2000, 2000)] * 2, "f8", lambda a, b: np.vecdot(a, b, axis=0)),
    ("ij,ij->i", [(2000, 2000)] * 2, "f8", np.vecdot),
    ("bij,bjk->bik", [(100_000, 3, 3)] * 2, "f8", np.matmul),
    ("ij,j->i", [(2000, 2000), (2000,)], "f8", np.matmul),
    ("i,ij->j", [(2000,), (2000, 2000)], "f8", np.matmul),
    ("i,j->ij", [(1500,)] * 2, "f8", np.multiply.outer),
    ("abc->cba", [(150, 150, 150)], "f8", None),
    ("ij,jk->ik", [(600, 600)] * 2, "i2", np.matmul),
    ("ij,kj->ik", [(300, 300)] * 2, "i8", lambda a, b: a @ b.T),
]


def numpy_forms(equation: str, other: Callable | None) -> dict[str, Callable]:
    def einsum(*arrays: np.ndarray, optimize: bool) -> np.ndarray:
        result = np.einsum(equation, *arrays, optimize=optimize)
        return result.copy() if len(arrays) == 1 else result  # which is only a view

    forms = {"einsum": partial(einsum, optimize=False), "optimized": partial(einsum, optimize=True)}
    return forms | ({"other": other} if other else {})


def thin() -> None:
    heading("step", "shapes", "dtype", "tnrun", "NumPy's best", "ratio")
    for equation, shapes, dtype, other in THIN:
        arrays = [np.random.default_rng(0).integers(0, 9, x).astype(dtype) for x in shapes]
        forms = {"tnrun": partial(tnrun.einsum, equation)} | numpy_forms(equation, other)
        assert all(
            np.array_equal(form(*arrays), forms["tnrun"](*arrays)) for form in forms.values()
        )
        times = race({name: partial(form, *arrays) for name, form in forms.items()}, 5, rest=0.1)
        ours, *theirs = times.values()
        cells = (duration(ours), duration(min(theirs)), f"{ours / min(theirs):.2f}")
        row(f"`{equation}`", ", ".join(map(str, dict.fromkeys(shapes))), np.dtype(dtype), *cells)


def memory() -> None:
    def windows(side: int, width: int) -> list[np.ndarray]:
        return [sliding_window_view(np.ones((side, side)), (width, width)), np.ones((width, width))]

    heading("step", "operands", "result, MB", "allocated, MB")
    for equation, described, make in (
        ("ijkl,kl->ij", "15×15 windows of a 1000×1000 image", lambda: windows(1000, 15)),
        ("ijkl,kl->ij", "25×25 windows of a 1500×1500 image", lambda: windows(1500, 25)),
        ("mf,mafe->ae", "640 MB", lambda: [np.ones((10, 200)), np.ones((10, 200, 200, 200))]),
        (
            "ij,j->i",
            "100 MB of int8, float64",
            lambda: [np.ones((20000, 5000), "i1"), np.ones(5000)],
        ),
    ):
        call = partial(tnrun.einsum, equation, *make())
        peak = traced_peak(call)
        row(f"`{equation}`", described, f"{call().nbytes / 1e6:.1f}", f"{peak / 1e6:.1f}")


def from_file(path: str) -> None:
    heading("step", "tnrun", "GEMM", "ratio")
    ratios = []
    for case in json.loads(Path(path).read_bytes()):
        equation, size = case["equation"], case["sizes"]
        a, b = equation.partition("->")[0].split(",")
        arrays = [np.ones([size[x] for x in term]) for term in (a, b)]
        m, k, n = (prod(map(size.get, x)) for x in ({*a} - {*b}, {*a} & {*b}, {*b} - {*a}))
        bare = [np.ones(shape) for shape in ((m, k), (k, n), (m, n))]
        calls = {
            "tnrun": partial(tnrun.einsum, equation, *arrays),
            "GEMM": partial(np.matmul, *bare),
        }
        ours, floor = race(calls, 3, rest=0.1).values()
        ratios.append(ours / floor)
        row(f"`{equation}`", duration(ours), duration(floor), f"{ratios[-1]:.2f}")
    print(f"\ntnrun ÷ GEMM, geometric mean: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    compile_kernels()
    parts = {"thin": thin, "memory": memory}
    for part in sys.argv[1:] or parts:
        parts[part]() if part in parts else from_file(part)
