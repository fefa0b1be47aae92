"""A variational PEPS for the transverse-field Ising model, H = -sum(ZZ) - g sum(X).

Each term of H, and the norm, is one live network of double-layer tensors. A site's environments
give a generalised eigenproblem for its tensor, and only what depends on that site is recomputed.
"""

import itertools
from functools import reduce

import numpy as np

import tnrun

X, Z, ONE = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.eye(2)


def lattice(side: int) -> list[tuple[int, int]]:
    pairs = itertools.combinations(range(side**2), 2)
    return [(a, b) for a, b in pairs if b - a == side or (b - a == 1 and b % side)]


def terms(side: int, field: float) -> list[dict[int, np.ndarray]]:
    """Each a product of one-site operators."""
    return [{a: -Z, b: Z} for a, b in lattice(side)] + [{a: -field * X} for a in range(side**2)]


def double_layer(tensor: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """The ket's bonds, then the bra's."""
    return np.tensordot(tensor, np.tensordot(operator, tensor, 1), (0, 0))


def optimise(side: int = 3, bond: int = 2, field: float = 3.0, sweeps: int = 20) -> float:
    sites, bonds = range(side**2), lattice(side)
    kets = [[k for k, pair in enumerate(bonds, 1) if site in pair] for site in sites]
    legs = [ket + [k + len(bonds) for k in ket] for ket in kets]
    rng = np.random.default_rng(0)
    peps = [rng.uniform(size=[2] + [bond] * len(ket)) for ket in kets]
    operators = [[term.get(site, ONE) for site in sites] for term in [{}, *terms(side, field)]]
    nets = [tnrun.TensorNetwork(map(double_layer, peps, ops), legs) for ops in operators]

    for site in list(sites) * sweeps:
        size = peps[site].size // 2
        norm, *parts = (
            np.kron(ops[site], net.environment(site).reshape(size, size))
            for net, ops in zip(nets, operators, strict=True)
        )
        weights, vectors = np.linalg.eigh(norm)
        keep = weights > 1e-10 * weights[-1]
        basis = vectors[:, keep] / np.sqrt(weights[keep])
        best = basis @ np.linalg.eigh(basis.T @ sum(parts) @ basis)[1][:, 0]
        peps[site] = best.reshape(peps[site].shape) / np.linalg.norm(best)
        for net, ops in zip(nets, operators, strict=True):
            net[site] = double_layer(peps[site], ops[site])

    done = sum(net.multiplications for net in nets) / (len(nets) * len(sites) * sweeps)
    print(f"{done:.0f} multiplications an environment; from scratch, {nets[0].plan.cost}")
    return sum(net.value() for net in nets[1:]) / nets[0].value()


def exact(side: int = 3, field: float = 3.0) -> float:
    sites = range(side**2)
    matrix = sum(reduce(np.kron, [term.get(k, ONE) for k in sites]) for term in terms(side, field))
    return np.linalg.eigvalsh(matrix)[0]


if __name__ == "__main__":
    energy, reference = optimise(), exact()
    print(f"PEPS energy:           {energy:.8f}")
    print(f"exact diagonalisation: {reference:.8f}   (relative {1 - energy / reference:.1e})")
