"""Every tier of the NumPy executor gives the same numbers."""

import multiprocessing
import random
from concurrent.futures import ThreadPoolExecutor

import networks
import numpy as np
import pytest
from harness import traced_peak
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import assert_close, einsum
from strategies import hyper_networks
from strategies import networks as random_networks
from threadpoolctl import threadpool_limits

import tnrun
from tnrun._executor import buffers, native
from tnrun._host import blas, jit, threads

pytestmark = pytest.mark.usefixtures("kernels")

dtypes = st.sampled_from("fdFD").map(np.dtype)
MERA = networks.from_paper("mera_1d_2to1", 5)


def check_tiers(network, dtype, beam):
    tensors = network.arrays(dtype)
    plan = tnrun.plan(*network, allow_batch=True)
    runner = plan._runner(tensors)
    expected = einsum([x.astype(complex) for x in tensors], network.legs)
    scale = np.max(einsum([np.abs(x).astype(float) for x in tensors], network.legs))
    runner._lower(beam)
    for _ in range(7):
        result = plan(tensors)
        assert result.dtype == dtype and np.asarray(result).flags.c_contiguous
        assert np.abs(result - expected).max() <= 20 * np.finfo(dtype).eps * scale
    return runner


@settings(max_examples=200)
@given(
    hyper_networks(5, ((1, 2, 3, 5),)) | random_networks(6, ((2, 3, 4),)),
    dtypes,
    st.sampled_from([1, 8]),
)
def test_small_programs(network, dtype, beam):
    check_tiers(network, dtype, beam)


@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("seed", range(10))
def test_large_steps(seed, dtype):
    """A large tensor meets two small ones on scattered axes: loops, panels and tiled copies."""
    rng = random.Random(seed)
    big = [1, 2, 3, -1, -2, -3, -4]
    legs = [rng.sample(x, len(x)) for x in (big, [1, 2, -5, 4], [3, 4, -6, *[-1] * (seed % 2)])]
    sizes = {x: rng.choice([3, 4, 7]) for labels in legs for x in labels} | {
        rng.choice(big[3:]): 67 + seed
    }
    check_tiers(networks.Network(legs, sizes), np.dtype(dtype), 8)


@pytest.mark.parametrize("shape", [(300, 700), (2,) * 17, (20011, 3), (3, 20011), (40, 9, 128, 5)])
@pytest.mark.parametrize("has_pool", [True, False])
def test_large_permutations(shape, has_pool, monkeypatch):
    if not has_pool:
        monkeypatch.setattr(blas, "pool_runner", lambda: None)
    rng = np.random.default_rng(0)
    array = rng.normal(size=shape)
    for _ in range(4):
        axes = rng.permutation(len(shape))
        for _ in range(6):
            assert np.array_equal(
                tnrun.einsum(array, range(len(shape)), axes), array.transpose(axes)
            )


def test_a_small_program_ends_in_one_compiled_call(monkeypatch):
    network = networks.from_paper("mera_1d_3to1", 2)
    runner = check_tiers(network, np.dtype(float), 1)
    monkeypatch.setattr(runner, "interpreter", None)
    tensors = network.arrays()
    awkward = [np.asfortranarray(tensors[0]), np.flip(np.flip(tensors[1]).copy()), *tensors[2:]]
    assert_close(tnrun.ncon(awkward, network.legs), einsum(tensors, network.legs))


def test_without_access_to_the_blas(monkeypatch):
    monkeypatch.setattr(jit.loaded(native.KERNELS).encode.__module__ + ".gemm_address", lambda _: 0)
    check_tiers(networks.from_paper("mera_1d_3to1", 3), np.dtype(complex), 1)


@pytest.mark.parametrize("size", [2, 5])
def test_mixed_and_awkward_arrays_stay_right_when_hot(size):
    network = networks.from_paper("mera_1d_2to1", size)
    tensors = network.arrays(np.float32)
    tensors[0], tensors[1] = tensors[0].astype(">f8"), tensors[1].astype(np.int8)
    tensors[5] = np.asfortranarray(tensors[5], float)
    expected = einsum([x.astype(float) for x in tensors], network.legs)
    for _ in range(8):
        assert_close(tnrun.ncon(tensors, network.legs), expected)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("special", [np.nan, np.inf])
def test_nan_and_infinity_survive_turning_hot(dtype, special):
    network = networks.from_paper("tebd", 3)
    tensors = [np.abs(x).astype(dtype) for x in network.arrays()]
    tensors[0][1, 1], tensors[4][0] = special, 0
    cold, *later = (tnrun.ncon(tensors, network.legs) for _ in range(8))
    assert np.isfinite(cold[0]).all() and not np.isfinite(cold[1]).any()
    np.testing.assert_allclose(later[-1], cold)


def repeat(seed, size=5):
    network = networks.from_paper("mera_1d_2to1", size)
    tensors = network.arrays(seed=seed)
    results = [tnrun.ncon(tensors, network.legs) for _ in range(12)]
    expected = einsum(tensors, network.legs)
    return max(np.abs(x - expected).max() / np.abs(expected).max() for x in results)


def test_many_threads():
    with ThreadPoolExecutor(6) as pool:
        assert max(pool.map(repeat, range(18), [2, 5, 6] * 6)) < 1e-12
    assert tnrun.cache_info().searches == 3


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_after_fork(python):
    script = """if True:
        import multiprocessing, networks, numpy as np, tnrun
        from tnrun._host import jit
        jit.load("tnrun._executor.kernels.loader")
        mera = networks.from_paper("mera_1d_2to1", 6)
        def work(seed):
            tnrun.plan(*networks.lattice((5, 5), 2), optimize="anneal", time_limit=0.1, seed=seed)
            return [tnrun.ncon(mera.arrays(), mera.legs) for _ in range(40)][-1]
        expected = work(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(all(np.allclose(x, expected) for x in pool.map(work, [1, 2])))
    """
    assert python(script) == "True"


def test_thread_limits(python):
    if blas.thread_limit() is not None:
        with threadpool_limits(1):
            assert threads.thread_count() == 1
    script = "from tnrun._host.threads import thread_count; print(thread_count())"
    assert python(script, NUMBA_NUM_THREADS="1") == "1"


def test_the_pool_is_reused_and_bounded(monkeypatch):
    tensors = MERA.arrays()
    calls = [traced_peak(lambda: tnrun.ncon(tensors, MERA.legs)) for _ in range(3)]
    assert min(calls) < 2 * 8 * 5**6 < calls[0]
    monkeypatch.setattr(buffers, "POOL_BYTES", 1000)
    pool = buffers.Pool()
    for block in [pool.take(400) for _ in range(5)]:
        pool.give(block)
    assert sum(map(len, pool._idle)) == 800


def test_the_branch_with_the_higher_peak_runs_first():
    """The first branch would hold 50 x 50 numbers while the second makes 50 x 50 x 50."""
    wide = networks.Network([[1], [2], [1, 3], [4], [3, 2, 4]], {1: 50, 2: 50, 3: 50, 4: 50})
    plan = tnrun.plan(*wide, order=[(0, 1), (0, 1), (0, 2), (0, 1)])
    assert plan.path[0] == (0, 1) and plan._contraction.tree[0] == (2, 3)
