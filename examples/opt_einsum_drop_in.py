"""One changed argument gives opt_einsum a proven cheapest order, here for a 4 x 5 torus."""

import itertools
import time

import numpy as np
import opt_einsum

import tnrun  # noqa: F401  (importing it registers "netcon")


def torus(rows: int, columns: int) -> str:
    def bond(row: int, column: int, direction: int) -> str:
        return opt_einsum.get_symbol(2 * (row % rows * columns + column % columns) + direction)

    sites = itertools.product(range(rows), range(columns))
    terms = (
        bond(r, c, 0) + bond(r, c, 1) + bond(r - 1, c, 0) + bond(r, c - 1, 1) for r, c in sites
    )
    return ",".join(terms) + "->"


def main(size: int = 4) -> dict[str, tuple[float, float]]:
    equation, rng = torus(4, 5), np.random.default_rng(0)
    tensors = [rng.uniform(size=[size] * 4) for _ in range(20)]
    found = {}
    for optimize in ("auto", "netcon"):
        path, info = opt_einsum.contract_path(equation, *tensors, optimize=optimize)
        start = time.perf_counter()
        value = opt_einsum.contract(equation, *tensors, optimize=path)
        seconds = time.perf_counter() - start
        print(f"{optimize:7} {info.opt_cost:8.1e} flops  {seconds:.3f} s  value {value:.12e}")
        found[optimize] = (float(info.opt_cost), float(value))
    return found


if __name__ == "__main__":
    main()
