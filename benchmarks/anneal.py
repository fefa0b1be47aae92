"""Orders for large networks, beside cotengra's HyperOptimizer at the same wall time.

Usage: python benchmarks/anneal.py [--folder DIR] [--seconds 10]

cotengra runs first, with kahypar, simulated annealing and two processes. tnrun then gets the time
that cotengra really took, but never more than the nominal budget. tnrun prices both paths.
"""

import argparse
from math import log10
from statistics import geometric_mean

import cotengra
import networks
from harness import heading, in_fresh_process, once, row, save
from networks import Network, lattice, regular

import tnrun

GENERATED = {
    "20×20 grid, 2": lattice((20, 20), 2),
    "5×5×8 cubic, 2": lattice((5, 5, 8), 2),
    "3-regular 200, 2": regular(200, 3, 2),
    "4-regular 100, 3": regular(100, 4, 3),
    "7×7 circuit, depth 20": networks.circuit(7, 7, 20),
}


def hyper_optimizer(network: Network, seconds: float) -> tuple[float, list]:
    optimizer = cotengra.HyperOptimizer(
        methods=["greedy", "kahypar"],
        minimize="flops",
        max_time=seconds,
        max_repeats=10**9,
        parallel=2,
        simulated_annealing_opts={},
    )
    taken, tree = once(lambda: optimizer.search(*network.for_peers()))
    return taken, tree.get_path()


def main(group: str, cases: dict[str, Network], seconds: float) -> None:
    tnrun.plan(*lattice((7, 7), 8))  # loads the compiled code
    heading(
        group, "tensors", "cotengra time", "log10 cost", "tnrun time", "log10 cost", "cost ratio"
    )
    ratios = {}
    for name, network in cases.items():
        taken, path = in_fresh_process(hyper_optimizer, network, seconds)
        theirs = tnrun.plan(*network, allow_batch=True, order=path).cost
        options = {"allow_batch": True, "optimize": "anneal", "time_limit": min(taken, seconds)}
        ours_taken, plan = once(
            lambda network=network, options=options: tnrun.plan(*network, **options)
        )
        ratios[name] = theirs / plan.cost
        costs = [f"{log10(cost):.2f}" for cost in (theirs, plan.cost)]
        row(
            name,
            len(network.legs),
            f"{taken:.1f} s",
            costs[0],
            f"{ours_taken:.1f} s",
            costs[1],
            f"{ratios[name]:,.3f}",
        )
    print(f"\nGeometric mean of cotengra's cost ÷ tnrun's: {geometric_mean(ratios.values()):.2f}")
    save(f"anneal-{group}", ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", help="networks in cotengra's JSON form, in place of the generated"
    )
    parser.add_argument("--seconds", type=float, default=10)
    arguments = parser.parse_args()
    if arguments.folder:
        main("folder", dict(networks.from_folder(arguments.folder)), arguments.seconds)
    else:
        main("generated", GENERATED, arguments.seconds)
