"""PyTorch forward and backward beside opt_einsum, and symmray beside its own tensordot.

Usage: python benchmarks/libraries.py [small] [large] [symmetric]
"""

import sys
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import opt_einsum
from executor import LARGE, SMALL
from harness import compile_kernels, duration, heading, race, row

import tnrun


def training_step(contract: Callable, tensors: list, cotangent: object, matrix: object) -> tuple:
    import torch

    if matrix is not None:
        torch.linalg.svd(matrix)
    return torch.autograd.grad(contract(*tensors), tensors, cotangent)


def pytorch(group: str, cases: dict) -> None:
    import torch

    matrices = [None] if group == "small" else [None, torch.randn(128, 128, dtype=torch.float64)]
    titles = ["tnrun ÷ opt_einsum", "with an SVD between"][: len(matrices)]
    heading(f"{group}, forward and backward", "tnrun", *titles)
    ratios: list[list[float]] = []
    for name, network in cases.items():
        path = tnrun.plan(*network).path
        theirs = opt_einsum.contract_expression(network.equation, *network.shapes, optimize=path)
        contenders = {"tnrun": lambda *x, legs=network.legs: tnrun.ncon(x, legs), "peer": theirs}
        for dtype, kind in ((float, "real"), (complex, "complex")):
            tensors = [torch.tensor(x, requires_grad=True) for x in network.arrays(dtype)]
            cotangent, times = torch.randn_like(theirs(*tensors)).contiguous(), []
            for matrix in matrices:
                steps = {
                    who: partial(training_step, contract, tensors, cotangent, matrix)
                    for who, contract in contenders.items()
                }
                times.append(race(steps, 5, 0.01, warm_ups=1))
            for a, b in zip(*[step() for step in steps.values()], strict=True):
                assert (a - b).abs().max() < 1e-9 * b.abs().max()
            ratios.append([x["tnrun"] / x["peer"] for x in times])
            row(f"{name}, {kind}", duration(times[0]["tnrun"]), *[f"{x:.2f}" for x in ratios[-1]])
    for title, column in zip(titles, zip(*ratios, strict=True), strict=True):
        print(f"\n{title}: geometric mean {geometric_mean(column):.2f}, worst {max(column):.2f}")


def symmetric() -> None:
    import symmray

    heading("symmray CTMRG corner", "tnrun.ncon", "by hand", "ratio")
    legs = [[1, 2], [2, 3, -1], [-3, 4, 1], [3, 4, -4, -2]]
    duals = [[0, 0], [1, 0, 0], [1, 0, 1], [1, 1, 0, 0]]

    def by_hand(corner: object, top: object, left: object, site: object) -> object:
        grown = symmray.tensordot(corner, top, ((1,), (0,)))
        grown = symmray.tensordot(grown, left, ((0,), (2,)))
        return symmray.tensordot(grown, site, ((0, 3), (0, 1))).transpose((0, 3, 1, 2))

    for kind in (symmray.U1Array, symmray.U1FermionicArray):
        for chi, bond in ((16, 4), (64, 9)):
            wide = {q: chi * share // 16 for q, share in enumerate((1, 4, 6, 4, 1), -2)}
            narrow = {-1: bond // 3, 0: bond - 2 * (bond // 3), 1: bond // 3}
            sectors = {x: wide if x in (1, 2, -1, -3) else narrow for own in legs for x in own}
            tensors = [
                kind.random(
                    [symmray.BlockIndex(sectors[x], bool(d)) for x, d in zip(*own, strict=True)],
                    seed=0,
                )
                for own in zip(legs, duals, strict=True)
            ]
            assert tnrun.ncon(tensors, legs).allclose(by_hand(*tensors))
            calls = {"ncon": partial(tnrun.ncon, tensors, legs), "hand": partial(by_hand, *tensors)}
            ours, theirs = race(calls, 21).values()
            name = f"{kind.__name__}, {chi}, {bond}"
            row(name, duration(ours), duration(theirs), f"{ours / theirs:.2f}")


if __name__ == "__main__":
    compile_kernels()
    parts = {
        "small": partial(pytorch, "small", SMALL),
        "large": partial(pytorch, "large", LARGE),
        "symmetric": symmetric,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
