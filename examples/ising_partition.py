"""The partition function of the 2D Ising model, contracted in slices under a memory limit.

Add --dask to run the slices on a local Dask cluster, or --dask ADDRESS to use a scheduler.
"""

import argparse
import itertools

import numpy as np

import tnrun

CRITICAL = np.log(1 + np.sqrt(2)) / 2


def boltzmann(beta: float) -> np.ndarray:
    return np.exp(beta * np.array([[1, -1], [-1, 1]]))


def network(side: int, beta: float) -> tuple[list[np.ndarray], list[list[int]]]:
    """One tensor for each spin, holding half of each of its bonds."""
    half = np.linalg.cholesky(boltzmann(beta))
    legs: dict = {site: [] for site in itertools.product(range(side), repeat=2)}
    bonds = [((r, c), b) for r, c in legs for b in ((r + 1, c), (r, c + 1)) if b in legs]
    for label, ends in enumerate(bonds, 1):
        for site in ends:
            legs[site].append(label)
    equations = {2: "sa,sb->ab", 3: "sa,sb,sc->abc", 4: "sa,sb,sc,sd->abcd"}
    return [np.einsum(equations[len(x)], *[half] * len(x)) for x in legs.values()], [*legs.values()]


def by_transfer_matrix(side: int, beta: float) -> float:
    """log10 of the partition function, row by row."""
    spins = np.array(list(itertools.product((1, -1), repeat=side)))
    along_row = np.exp(beta * (spins[:, 1:] * spins[:, :-1]).sum(1)).reshape([2] * side)
    vector, logarithm = along_row, 0.0
    for _ in range(side - 1):
        for _ in range(side):
            vector = np.tensordot(vector, boltzmann(beta), (0, 0))
        vector = vector * along_row
        logarithm += np.log10(vector.max())
        vector /= vector.max()
    return logarithm + np.log10(vector.sum())


def main(side: int = 16, memory_limit: str = "512KiB", executor: object = None) -> float:
    tensors, legs = network(side, CRITICAL)
    plan = tnrun.plan(legs, tensors, memory_limit=memory_limit)
    print(f"{plan.slices} slices, at most {plan.peak_bytes} bytes, overhead {plan.overhead:.2f}")
    mantissa, exponent = plan(tensors, executor=executor, strip_exponent=True)
    found, reference = np.log10(mantissa) + exponent, by_transfer_matrix(side, CRITICAL)
    print(f"log10 Z, contracted:      {found:.12f}")
    print(f"log10 Z, transfer matrix: {reference:.12f}")
    return abs(found - reference)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=16)
    parser.add_argument("--memory-limit", default="512KiB")
    parser.add_argument("--dask", nargs="?", const="local", metavar="ADDRESS")
    arguments = parser.parse_args()
    if arguments.dask is None:
        main(arguments.side, arguments.memory_limit)
    else:
        from distributed import Client

        local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
        with Client(**local) if arguments.dask == "local" else Client(arguments.dask) as client:
            main(arguments.side, arguments.memory_limit, client)
