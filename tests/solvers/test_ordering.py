import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from systems import laplacian, scattered, shuffled

import obk
from obk.paper.ordering import bipartite_rcm


def test_rcm_on_a_graph_worked_by_hand():
    # From node 0 the far end is {3, 4}; from 3 it is {4}; from 4 the graph is no deeper.
    edges = [(0, 1), (0, 2), (1, 3), (2, 4), (2, 5), (1, 5)]
    A = np.zeros((6, 6))
    A[tuple(zip(*edges, strict=True))] = 1
    assert obk.rcm(A).tolist() == [3, 1, 5, 0, 2, 4]


def test_rcm_sees_entries_that_cancel_in_the_sum_with_the_transpose():
    A = shuffled(sparse.diags_array([-1.0, 2, 1], offsets=[-1, 0, 1], shape=(200, 200)).tocsr())
    order = obk.rcm(A)
    assert obk.bandwidth(A[order][:, order]) == 1


def test_rcm_recovers_the_band_of_a_grid_whatever_the_values():
    A = shuffled(laplacian(20))
    order = obk.rcm(A)
    assert obk.bandwidth(A[order][:, order]) == 20
    assert np.array_equal(order, obk.rcm(1j * abs(A).tocsc()))


def test_bipartite_order_finds_a_band_under_unrelated_row_and_column_shuffles():
    rng = np.random.default_rng(0)
    band = sparse.diags_array([1.0, 2], offsets=[0, 1], shape=(99, 100)).tocsr()
    A = band[rng.permutation(99)][:, rng.permutation(100)]
    rows, columns = bipartite_rcm(A)
    assert obk.bandwidth(A[rows][:, columns]) == 1


def test_partition_of_a_case_worked_by_hand():
    parts = obk.partition([[1, 1, 0], [0, 1, 1], [0, 0, 1]], 3)
    assert [rows.tolist() for rows in parts.blocks] == [[0], [1], [2]]
    half = np.sqrt(0.5)
    assert parts.cosines == pytest.approx(np.array([[1, 0.5, 0], [0.5, 1, half], [0, half, 1]]))
    assert (parts.oclass, parts.nclass, parts.schedule) == ([(0, 2)], [1], [0, 2, 1])
    assert parts.zn == pytest.approx(2 / 9)
    assert parts.nn == pytest.approx((4 + 2 * half) / 9)


@given(st.integers(1, 25), st.integers(1, 25), st.booleans(), st.data())
def test_partition_covers_each_row_once_and_reports_the_cosines(m, n, is_complex, data):
    A = scattered(m, n, is_complex, seed=data.draw(st.integers(0, 99)))
    k, scale = data.draw(st.integers(1, m)), data.draw(st.sampled_from([1e-170, 1, 1e170]))
    parts = obk.partition(A * scale, k, thr=0.1)
    assert sorted(parts.permutation) == list(range(max(m, n)))
    assert sorted(np.concatenate(parts.blocks)) == list(range(m))
    assert sorted(parts.schedule) == list(range(k))
    sums = np.array([A[rows].sum(axis=0) for rows in parts.blocks])
    units = sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-99)
    assert parts.cosines == pytest.approx(abs(units @ units.conj().T), abs=1e-12)
    assert all(parts.cosines[pair] < 0.1 for pair in parts.oclass)


def test_bandwidth_ignores_stored_zeros():
    assert obk.bandwidth(sparse.coo_array(([1.0, 0], ([1, 4], [3, 0])), shape=(5, 5))) == 2
