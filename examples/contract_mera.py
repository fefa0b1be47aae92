"""The main job: contract a MERA network by a proven cheapest order."""

import time

import numpy as np

import tnrun

# One term of the ascending superoperator of the binary MERA: three isometries, two
# disentanglers, a three-site Hamiltonian term, and the conjugates.
LEGS = [
    [-1, 1, 2], [-2, 3, 4], [-3, 5, 6], [2, 3, 7, 8], [4, 5, 9, 10],
    [7, 8, 9, 11, 12, 13],
    [11, 12, 14, 15], [13, 10, 16, 17], [1, 14, -4], [15, 16, -5], [17, 6, -6],
]  # fmt: skip


def main(size: int = 4) -> float:
    rng = np.random.default_rng(0)
    tensors = [rng.normal(size=[size] * len(labels)) for labels in LEGS]

    for call in ("first call, with the search", "second call, from the cache"):
        start = time.perf_counter()
        result = tnrun.ncon(tensors, LEGS)
        print(f"{call}: {1e3 * (time.perf_counter() - start):.2f} ms")
    print(f"\n{tnrun.plan(LEGS, tensors)}\n")
    print("cost for any large bond size:", tnrun.plan(LEGS, tnrun.chi).cost)

    terms = [x for t, labels in zip(tensors, LEGS, strict=True) for x in (t, np.add(labels, 6))]
    reference = np.einsum(*terms, [5, 4, 3, 2, 1, 0], optimize=("greedy", 10**8))
    error = np.abs(result - reference).max() / np.abs(reference).max()
    print(f"relative difference from numpy.einsum: {error:.1e}")
    return error


if __name__ == "__main__":
    main()
