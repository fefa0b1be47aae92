"""Contractions between calls to SciPy's eigensolvers and NumPy's SVD, where thread pools compete.

Usage: python benchmarks/solvers.py [eigensolvers] [svd]
"""

import os
import sys
import time
from statistics import median

import numpy as np
from harness import compile_kernels, duration, heading, in_fresh_process, row

BONDS = (16, 32, 64, 128, 256)
ROUNDS = 5


def contractor(name: str) -> object:
    return __import__(name).ncon


def random_tensor(rng: np.random.Generator, dtype: type, *shape: int) -> np.ndarray:
    real, imaginary = rng.normal(size=(2, *shape))
    return real + 1j * imaginary if dtype is complex else real


def eigensolver_loop(library: str, bond: int, dtype: type) -> float:
    """Seconds for each product, in finding the fixed point of an MPS transfer matrix."""
    from scipy.sparse.linalg import LinearOperator, eigs, eigsh

    ncon, site = contractor(library), random_tensor(np.random.default_rng(0), dtype, bond, 3, bond)
    if dtype is float:
        site = site + site.transpose(2, 1, 0)
    bra, products = site.conj(), 0

    def transfer(vector: np.ndarray) -> np.ndarray:
        nonlocal products
        products += 1
        tensors = [vector.reshape(bond, bond), site, bra]
        return ncon(tensors, [[1, 2], [1, 3, -1], [2, 3, -2]]).ravel()

    operator = LinearOperator((bond**2, bond**2), transfer, dtype=dtype)
    start = time.perf_counter()
    while time.perf_counter() - start < 1:
        (eigsh if dtype is float else eigs)(operator, 1, v0=np.ones(bond**2, dtype), tol=1e-10)
    return (time.perf_counter() - start) / products


def svd_loop(library: str, bond: int, dtype: type) -> float:
    """Seconds for one TEBD update: a gate on two sites, and the SVD that splits them again."""
    ncon, rng = contractor(library), np.random.default_rng(0)
    tensors = [random_tensor(rng, dtype, bond, 2, bond) for _ in range(2)]
    tensors.append(random_tensor(rng, dtype, 2, 2, 2, 2))
    start, updates = time.perf_counter(), 0
    while time.perf_counter() - start < 1:
        pair = ncon(tensors, [[-1, 2, 1], [1, 3, -4], [2, 3, -2, -3]])
        np.linalg.svd(pair.reshape(2 * bond, -1), full_matrices=False)
        updates += 1
    return (time.perf_counter() - start) / updates


def in_turns(loop: object, contenders: list[tuple[str, bool]], *case: object) -> list[float]:
    """Each contender is a library, and whether to keep to one thread."""
    samples = []
    for _ in range(ROUNDS):
        for library, one_thread in contenders:
            os.environ.update({"OPENBLAS_NUM_THREADS": "1"} if one_thread else {})
            samples.append(in_fresh_process(loop, library, *case))
            os.environ.pop("OPENBLAS_NUM_THREADS", None)
    return [median(samples[k :: len(contenders)]) for k in range(len(contenders))]


def cases() -> list[tuple[str, int, type]]:
    kinds = ((float, "real"), (complex, "complex"))
    return [(f"{bond}, {name}", bond, dtype) for bond in BONDS for dtype, name in kinds]


def eigensolvers() -> None:
    heading("eigsh or eigs, bond", "tnrun", "on one thread", "ratio", "PyPI ncon", "on one thread")
    contenders = [("tnrun", False), ("tnrun", True), ("ncon", False), ("ncon", True)]
    for name, *case in cases():
        ours, alone, *theirs = in_turns(eigensolver_loop, contenders, *case)
        row(name, duration(ours), duration(alone), f"{ours / alone:.2f}", *map(duration, theirs))


def svd() -> None:
    heading("ncon and SVD, bond", "tnrun", "PyPI ncon", "ratio")
    for name, *case in cases():
        ours, theirs = in_turns(svd_loop, [("tnrun", False), ("ncon", False)], *case)
        row(name, duration(ours), duration(theirs), f"{ours / theirs:.2f}")


if __name__ == "__main__":
    compile_kernels()
    parts = {"eigensolvers": eigensolvers, "svd": svd}
    for part in sys.argv[1:] or parts:
        parts[part]()
