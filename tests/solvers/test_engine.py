"""The projection engine against dense linear algebra."""

import math
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before a test sets its threads)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from systems import consistent_rhs, distance, gaussian, laplacian, of_rank, pinv, shuffled
from threadpoolctl import threadpool_info, threadpool_limits

import obk
from obk.auto import dense_factors
from obk.auto.passes import colours_of
from obk.core.clock import Clock
from obk.engine.plan import plan_blocks
from obk.engine.threads import one_blas_thread


def blas_thread_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def one_projection(A, f, x0=None):
    return obk.solve(A, f, method="obk-rcm", k=1, x0=x0, maxiter=1, rtol=0).x


def plan_of(A, max_bytes=math.inf):
    return plan_blocks(sparse.csr_array(A), np.array([0, A.shape[0]]), Clock(), max_bytes / 8)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("m", "n", "rank"),
    [(30, 50, 30), (50, 50, 20), (150, 200, 150), (180, 20, 11), (900, 30, 30), (900, 30, 12)],
)
def test_projection_is_the_pseudo_inverse_step(m, n, rank, is_complex):
    A = of_rank(m, n, rank, is_complex)
    A[3] = 0
    A[:, 2] = 0
    A[5] = A[6]
    f = consistent_rhs(A)
    x0 = gaussian(np.random.default_rng(2), n, is_complex)
    assert distance(one_projection(A, f, x0), x0 + pinv(A) @ (f - A @ x0)) < 1e-8


@settings(max_examples=40)
@given(
    st.integers(1, 250), st.integers(1, 250), st.floats(0.5, 6), st.booleans(), st.integers(0, 99)
)
def test_projection_on_random_patterns(m, n, per_row, is_complex, seed):
    rng = np.random.default_rng(seed)
    A = rng.choice([-2, -1, 1, 2], (m, n)) * (rng.random((m, n)) < per_row / n)
    A = A * np.exp(1j * rng.random((m, n))) if is_complex else A.astype(float)
    A[0, 0] = 1
    f = consistent_rhs(A)
    assert distance(one_projection(A, f), pinv(A) @ f) < 1e-7


@pytest.mark.parametrize("transpose", [False, True])
def test_split_dense_columns_keep_the_solution_of_least_norm(transpose):
    rng = np.random.default_rng(0)
    A = np.hstack([np.eye(400)] * 3 + [gaussian(rng, (400, 2), True)])
    A[7] = A[8]
    A = A.T if transpose else A
    plan = plan_of(A)
    f = consistent_rhs(A)
    assert plan.gram.by_columns.tolist() == [transpose]
    assert plan.order.size > 400
    assert distance(one_projection(A, f), pinv(A) @ f) < 1e-8


def test_arrow_and_very_tall_matrices_stay_sparse():
    n = 30_000
    arrow = sparse.eye_array(n, format="lil") * 3
    arrow[:, 0] = arrow[0, :] = 1
    rng = np.random.default_rng(0)
    for A in (arrow.tocsr(), sparse.random_array((n, 200), density=0.02, rng=rng).tocsr()):
        assert plan_of(A).entries < 10 * A.nnz
        x = rng.standard_normal(A.shape[1])
        assert distance(one_projection(A, A @ x), x) < 1e-7


def test_plan_counts_the_fill_that_a_dense_factorization_finds():
    A = shuffled(laplacian(14))
    plan = plan_of(A)
    ordered = abs(A[plan.order])
    fill = np.count_nonzero(np.linalg.cholesky((ordered @ ordered.T).toarray()))
    widths = np.diff(plan.panel_starts)
    assert fill <= plan.entries - (widths * (widths - 1) // 2).sum() <= 1.1 * fill
    assert fill < np.count_nonzero(np.linalg.cholesky((A @ A.T).toarray())) / 2


def test_factors_past_the_memory_limit_are_refused_before_they_are_made():
    A = laplacian(60)
    assert plan_of(A, max_bytes=1e5) is None
    with pytest.raises(obk.InputError, match="larger k"):
        obk.solve(A, consistent_rhs(A), method="obk-rcm", memory_limit=1e5)


@pytest.mark.parametrize("block_rows", [1, 7, 200])
@pytest.mark.parametrize("is_periodic", [False, True])
def test_chunks_of_one_colour_share_no_column(block_rows, is_periodic):
    A = laplacian(50)
    if is_periodic:
        A = A - sparse.eye_array(2500, k=2450) - sparse.eye_array(2500, k=-2450)
    rows = np.append(np.arange(0, 2500, block_rows), 2500)
    colours = colours_of(A, A.indptr[rows], more_work=10**6)
    covered = []
    for chunks in colours:
        columns = np.concatenate([np.unique(A[rows[a] : rows[b]].indices) for a, b in chunks])
        assert len(chunks) > 1
        assert len(set(columns)) == len(columns)
        for a, b in chunks:
            covered.extend(range(rows[a], rows[b]))
    assert sorted(covered) == list(range(2500))
    B = shuffled(A)
    assert colours_of(B, B.indptr[rows], more_work=10**6) == [[(0, rows.size - 1)]]


@pytest.mark.parametrize("k", [None, 50])
def test_cg_allocates_no_vector_while_it_iterates(k):
    A = laplacian(100)
    peaks = []

    def note_peak(*_):
        current, peak = tracemalloc.get_traced_memory()
        peaks.append(peak - current)
        tracemalloc.reset_peak()

    solver = obk.Solver(A, "obk-cg", k=k, maxiter=20)
    solver.solve(consistent_rhs(A))
    tracemalloc.start()
    try:
        solver.solve(consistent_rhs(A), progress=note_peak)
    finally:
        tracemalloc.stop()
    assert max(peaks[1:]) < A.shape[0]


@pytest.mark.parametrize(("order", "threads"), [(500, 1), (1900, 2)])
def test_only_a_long_dense_factorization_gets_the_threads_of_blas(order, threads, monkeypatch):
    seen = []
    lu = dense_factors.scaled_lu

    def watched_lu(*arguments):
        seen.append(blas_thread_counts())
        return lu(*arguments)

    monkeypatch.setattr(dense_factors, "scaled_lu", watched_lu)
    A = np.random.default_rng(0).standard_normal((order, order))
    with threadpool_limits(2, user_api="blas"):
        assert obk.solve(A, A @ np.ones(order), method="direct").x == pytest.approx(1)
        assert seen == [{threads}]
        assert blas_thread_counts() == {2}


def in_a_new_thread(function):
    """A thread that sets BLAS's count keeps control of it for as long as it lives."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.mark.parametrize("ends_first", [0, 1])
def test_blas_keeps_the_callers_setting_when_threads_of_a_pool_overlap(ends_first, request):
    # `make test` starts BLAS with one thread, which would hide both the limit and its removal.
    setting = in_a_new_thread(lambda: threadpool_limits(2))
    request.addfinalizer(lambda: in_a_new_thread(setting.restore_original_limits))
    before = threadpool_info()
    assert blas_thread_counts() == {2}
    limits = [one_blas_thread(), one_blas_thread()]
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        pools = [first, second]
        for pool, limit in zip(pools, limits, strict=True):
            pool.submit(limit.__enter__).result()
        assert blas_thread_counts() == {1}
        for index in (ends_first, 1 - ends_first):
            pools[index].submit(limits[index].__exit__, None, None, None).result()
        assert threadpool_info() == before
        with threadpool_limits(3, user_api="blas"):  # while the pool's threads are still alive
            assert blas_thread_counts() == {3}


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_cache_of_a_kernel_is_made_anew(tmp_path, suffix):
    (tmp_path / "mine.py").write_text(
        "from obk.core.compiled import exact\nprint(exact(lambda: 7)())"
    )
    command = [sys.executable, tmp_path / "mine.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(command, env=environment, check=True)
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(b"")
    assert subprocess.check_output(command, env=environment).strip() == b"7"
    assert cached.stat().st_size
