"""Random networks. Hypothesis picks a seed, which gives more varied graphs than its own draws."""

import random

from hypothesis import strategies as st
from networks import Network

PLANNING_SIZES = ((2,), (2, 3), (2, 2, 3, 5, 8, 30), (2, 40, 80), (10**9, 10**9 + 1, 2))
SMALL_SIZES = ((2,), (2, 3), (1, 2, 3))


def _network(seed, most, palettes, connected, closed, traces):
    rng = random.Random(seed)
    count, palette = rng.randint(1 if traces else 3, most), rng.choice(palettes)
    hubs = rng.random() < 0.4  # many small pieces on few tensors call for outer products
    edges = [(k, rng.randrange(min(k, 2) if hubs else k)) for k in range(1, count)]
    edges = [edge for edge in edges if connected or rng.random() < 0.7]
    for _ in range(rng.randint(0, 1 if hubs else count)):
        a, b = rng.randrange(count), rng.randrange(count)
        edges += [(a, b)] * (a != b or traces)
    legs = [[] for _ in range(count)]
    for label, ends in enumerate(edges, 1):
        for end in ends:
            legs[end].append(label)
    for label in range(0 if closed else rng.randint(0, 4)):
        legs[rng.randrange(min(count, 2) if hubs else count)].append(-1 - label)
    for labels in legs:
        rng.shuffle(labels)
    return Network(legs, {x: rng.choice(palette) for labels in legs for x in labels})


def networks(most=7, sizes=SMALL_SIZES, connected=False, closed=False, traces=True):
    return st.integers(0, 2**32).map(lambda s: _network(s, most, sizes, connected, closed, traces))


def _hyper_network(seed, most, palettes):
    rng = random.Random(seed)
    palette = rng.choice(palettes)
    pool = [-k if rng.random() < 0.3 else k for k in range(1, rng.randint(2, 9))]
    legs = [rng.choices(pool, k=rng.randint(0, 4)) for _ in range(rng.randint(1, most))]
    return Network(legs, {x: rng.choice(palette) for labels in legs for x in labels})


def hyper_networks(most=6, sizes=SMALL_SIZES):
    """With batch labels, diagonals, lone sums and labels on many tensors."""
    return st.integers(0, 2**32).map(lambda seed: _hyper_network(seed, most, sizes))
