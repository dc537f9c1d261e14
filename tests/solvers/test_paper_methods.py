"""Each of the paper's methods against a literal, dense version of its algorithm."""

import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from systems import consistent_rhs, distance, laplacian, pinv, scattered, shuffled

import obk
from obk.engine import projector
from obk.paper import baselines, obk_rcm
from obk.paper.centroids import CentroidEquations
from obk.paper.kmeans import kmeans


def iterates_of(A, f, count, **options):
    seen = []
    obk.solve(A, f, rtol=0, maxiter=count, callback=seen.append, **options)
    assert len(seen) == count
    return seen


def random_blocks(m, k, rng):
    return baselines.row_groups(m, k, "random", rng)


def project(A, f, rows, x):
    return x + pinv(A[rows]) @ (f[rows] - A[rows] @ x)


def algorithm_4(A, f, k, thr, count):
    """With the padding of Algorithms 5 and 6."""
    m, n = A.shape
    size = max(m, n)
    square = np.pad(A, ((0, size - m), (0, size - n)))
    P = np.eye(size)[obk.rcm(square)]
    A, f = P @ square @ P.T, P @ np.pad(f, (0, size - m))
    rows = size // k
    blocks = [np.arange(i * rows, (i + 1) * rows if i < k - 1 else size) for i in range(k)]
    centres = [A[block].mean(axis=0) for block in blocks]

    def cosine(i, j):
        lengths = np.linalg.norm(centres[i]) * np.linalg.norm(centres[j])
        return abs(np.vdot(centres[i], centres[j])) / lengths if lengths else 0

    oclass = []
    for i in range(k):
        partners = [j for j in range(i + 1, k) if j not in oclass and cosine(i, j) < thr]
        if i not in oclass and partners:
            oclass += [i, partners[0]]
    x = np.zeros(size)
    for _ in range(count):
        for block in oclass + [i for i in range(k) if i not in oclass]:
            x = project(A, f, blocks[block], x)
        yield (P.T @ x)[:n]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("method", "shape"), [("obk-rcm", (61, 61)), ("sobk-rcm", (70, 45)), ("uobk-rcm", (45, 70))]
)
@pytest.mark.parametrize(("k", "thr"), [(2, 0.02), (5, 0.02), (7, 0.2), (9, 0)])
def test_obk_rcm_follows_algorithm_4(method, shape, is_complex, k, thr):
    A = scattered(*shape, is_complex, density=0.06)
    f = consistent_rhs(A)
    ours = iterates_of(sparse.csr_array(A), f, 3, method=method, k=k, thr=thr)
    for x, literal in zip(ours, algorithm_4(A, f, k, thr, 3), strict=True):
        assert distance(x, literal) < 1e-7


def test_algorithm_4_holds_on_ill_conditioned_blocks():
    A = shuffled(laplacian(400, 1)).toarray()
    f = consistent_rhs(A)
    ours = iterates_of(A, f, 3, method="obk-rcm", k=2)
    for x, literal in zip(ours, algorithm_4(A, f, 2, 0.02, 3), strict=True):
        assert distance(x, literal) < 1e-7


def test_rbk_draws_uniformly_from_one_random_partition():
    A = laplacian(40, 1).toarray()
    f = consistent_rhs(A)
    blocks = random_blocks(40, 4, np.random.default_rng([3, 0]))
    assert sorted(np.concatenate(blocks)) == list(range(40))
    seen, counts = [np.zeros(40), *iterates_of(A, f, 800, method="rbk", k=4, seed=3)], np.zeros(4)
    for before, after in pairwise(seen):
        errors = [distance(after, project(A, f, rows, before)) for rows in blocks]
        assert min(errors) < 1e-9
        counts[np.argmin(errors)] += 1
    assert counts == pytest.approx([200] * 4, abs=45)


def greedy_probabilities(A, f, clusters, x, theta):
    centres = np.array([A[rows].mean(axis=0) for rows in clusters])
    squares = abs(np.array([f[rows].mean() for rows in clusters]) - centres @ x) ** 2
    norms = np.linalg.norm(centres, axis=1) ** 2
    epsilon = theta / squares.sum() * max(squares / norms) + (1 - theta) / norms.sum()
    admitted = squares * (squares >= epsilon * squares.sum() * norms)
    return admitted / admitted.sum()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("theta", [0.05, 0.5, 0.9])
def test_greedy_rule_matches_its_formula(is_complex, theta):
    rng = np.random.default_rng(0)
    A = scattered(60, 40, is_complex) * rng.uniform(0.1, 10, (60, 1))
    f, clusters = consistent_rhs(A), np.array_split(rng.permutation(60), 12)
    centres = CentroidEquations(A, f, clusters)
    for _ in range(10):
        x = rng.standard_normal(40).astype(A.dtype)
        expected = greedy_probabilities(A, f, clusters, x, theta)
        chances = baselines.greedy_probabilities(centres.distances(x), centres.squared_norms, theta)
        drawn = [baselines.weighted_draw(chances, u) for u in (np.arange(500) + 0.5) / 500]
        assert chances == pytest.approx(expected)
        assert np.bincount(drawn, minlength=12) / 500 == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("method", ["rbk-k", "grebk-k"])
def test_greedy_methods_cluster_as_defined_and_project_onto_an_admitted_cluster(method):
    A = scattered(50, 50) * np.random.default_rng(0).uniform(0.5, 2, (50, 1))
    f = consistent_rhs(A)
    points = np.c_[A, f] if method == "rbk-k" else (f / np.linalg.norm(A, axis=1))[:, None]
    clusters = kmeans(sparse.csr_array(points), 5, np.random.default_rng([0, 0]))
    seen = [np.zeros(50), *iterates_of(A, f, 15, method=method, k=5)]
    for before, after in pairwise(seen):
        admitted = np.flatnonzero(greedy_probabilities(A, f, clusters, before, 0.5))
        assert min(distance(after, project(A, f, clusters[c], before)) for c in admitted) < 1e-9


@pytest.mark.parametrize("is_complex", [False, True])
def test_kmeans_ends_with_every_point_nearest_its_own_mean(is_complex):
    points = scattered(80, 6, is_complex, density=0.6)
    clusters = kmeans(sparse.csr_array(points), 5, np.random.default_rng(0))
    means = np.array([points[rows].mean(axis=0) for rows in clusters])
    assert sorted(np.concatenate(clusters)) == list(range(80))
    for label, rows in enumerate(clusters):
        assert (np.linalg.norm(points[rows, None] - means, axis=2).argmin(axis=1) == label).all()


def test_greedy_methods_survive_identical_points_and_zero_centroids():
    result = obk.solve(np.eye(6), np.ones(6), method="grebk-k", k=3)
    assert (result.k, result.converged) == (1, True)
    A = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
    centres = CentroidEquations(A, A @ [1, 2], [np.r_[0, 1], np.r_[2, 3]])
    distances = centres.distances(np.zeros(2))
    chances = baselines.greedy_probabilities(distances, centres.squared_norms, 0.5)
    assert baselines.weighted_draw(chances, 0.7) == 1
    assert chances.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("alpha", "step"), [(None, 1.5), (0.7, 0.7)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_arbk_averages_steps_from_the_same_point(alpha, step, is_complex):
    A = scattered(31, 25, is_complex)
    f, x = consistent_rhs(A), np.zeros(25)
    groups = random_blocks(31, 3, np.random.default_rng([0, 0]))
    for ours in iterates_of(A, f, 4, method="arbk", k=3, alpha=alpha):
        x = np.mean([x + step * (project(A, f, rows, x) - x) for rows in groups], axis=0)
        assert distance(ours, x) < 1e-9


def test_arbk_takes_one_sample_from_each_group():
    groups = random_blocks(24, 3, np.random.default_rng([0, 0]))
    seen = iterates_of(np.eye(24), np.ones(24), 30, method="arbk", k=3, sample_size=2, alpha=0.3)
    moved = np.diff(seen, axis=0) > 1e-12
    for rows in groups:
        assert (moved[:, rows].sum(axis=1) == 2).all()
    assert moved.any(axis=0).all()


@pytest.mark.parametrize("method", ["rbk", "rbk-k", "grebk-k", "arbk"])
def test_seed_fixes_the_run(method):
    A = scattered(50, 50)
    runs = [obk.solve(A, consistent_rhs(A), method=method, k=6, seed=s).x for s in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])


def test_padded_forms_insist_on_their_shape():
    with pytest.raises(obk.InputError, match="more rows than columns"):
        obk.solve(np.ones((2, 3)), np.ones(2), method="sobk-rcm")
    with pytest.raises(obk.InputError, match="fewer rows than columns"):
        obk.solve(np.ones((3, 2)), np.ones(3), method="uobk-rcm")


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "method", ["rbk", "rbk-k", "grebk-k", "arbk", "obk-rcm", "cyclic", "cyclic(relax=1.3)"]
)
def test_fresh_solves_take_the_same_steps_and_factor_for_each(method, is_complex, factorizations):
    A = scattered(30, 41, is_complex=is_complex)  # the padding leaves OBK-RCM short blocks
    f, options = consistent_rhs(A), {"method": method, "k": 9, "maxiter": 5, "rtol": 0}
    once = obk.solve(A, f, **options)
    factorizations.clear()
    fresh = obk.solve(A, f, afresh=True, **options)
    assert np.allclose(fresh.x, once.x, rtol=0, atol=1e-9)
    assert len(factorizations) == fresh.projections == once.projections


def test_consecutive_groups_are_runs_of_rows():
    A = scattered(12, 15)
    f, dense = consistent_rhs(A), sparse.csr_array(A).toarray()
    steps = [np.linalg.pinv(dense[rows]) @ f[rows] for rows in np.split(np.arange(12), 3)]
    options = {"k": 3, "groups": "consecutive", "maxiter": 1}
    assert np.allclose(obk.solve(A, f, method="arbk", alpha=1.8, **options).x, 0.6 * sum(steps))
    x = obk.solve(A, f, method="rbk", **options).x
    assert sum(np.allclose(x, step) for step in steps) == 1
    with pytest.raises(obk.InputError, match="groups must be 'random' or 'consecutive'"):
        obk.solve(A, f, method="rbk", groups="runs")


def test_criterion_with_either_diagonal():
    parts = obk.partition([[1, 0, 0], [1, 1, 0], [0, 0, 1]], 3)  # one cosine, of 45°, twice
    assert (parts.zn, parts.zn_zero_diagonal) == pytest.approx((4 / 9, 7 / 9))
    assert (parts.nn, parts.nn_zero_diagonal) == pytest.approx(((3 + 2**0.5) / 9, 2**0.5 / 9))


def test_clusters_that_one_right_hand_side_left_empty_serve_the_next():
    solver = obk.Solver(np.eye(4), "grebk-k")
    assert [solver.solve(f).k for f in (np.ones(4), np.arange(4.0), np.ones(4))] == [1, 2, 1]


@pytest.mark.parametrize(
    ("module", "function", "name"),
    [
        (obk_rcm, "obk_rcm", "obk-rcm"),
        (obk_rcm, "uobk_rcm", "uobk-rcm"),
        (baselines, "rbk", "rbk"),
        (baselines, "grebk_k", "grebk-k"),
        (baselines, "arbk", "arbk"),
    ],
)
def test_a_copy_of_a_methods_file_runs_as_the_method_does(tmp_path, module, function, name):
    copy = shutil.copy(module.__file__, tmp_path / "mine.py")
    A = scattered(40, 50)
    options = {"k": 5, "seed": 3, "maxiter": 20}
    ours = obk.solve(A, consistent_rhs(A), method=name, **options)
    mine = obk.solve(A, consistent_rhs(A), method=f"{copy}:{function}", **options)
    assert np.array_equal(mine.x, ours.x)
    assert (mine.projections, mine.choice, mine.k) == (ours.projections, ours.choice, ours.k)


def test_an_edit_to_the_pairing_rule_of_a_copy_changes_the_order_of_the_blocks(tmp_path):
    source = Path(obk_rcm.__file__).read_text("utf-8")
    (tmp_path / "mine.py").write_text(source.replace("candidates[0]", "candidates[-1]"), "utf-8")
    A = laplacian(10, 1).toarray()
    f = consistent_rhs(A)
    blocks = np.split(np.arange(10), 5)
    x = np.zeros(10)
    for block in (0, 4, 1, 3, 2):  # each takes the last block that it is orthogonal to
        x = project(A, f, blocks[block], x)
    result = obk.solve(A, f, method=f"{tmp_path}/mine.py:obk_rcm", k=5, reorder=False, maxiter=1)
    assert distance(result.x, x) < 1e-9


def test_algorithm_4_runs_outside_any_solve():
    A = scattered(30, 30)
    f = consistent_rhs(A)
    steps = obk_rcm.obk_rcm(A, f, np.zeros(30), k=5)
    for literal in algorithm_4(A, f, 5, 0.02, 3):
        assert distance(next(steps), literal) < 1e-7


def test_a_table_of_cosines_that_is_too_large_to_store_gives_the_same_pairs(monkeypatch):
    A = scattered(40, 40, is_complex=True)
    stored = obk.partition(A, 20, thr=0.1)
    monkeypatch.setattr("obk.paper.centroids.LARGEST_TABLE", 10)
    computed = obk.partition(A, 20, thr=0.1)
    assert computed.oclass == stored.oclass != []
    assert computed.cosines == pytest.approx(stored.cosines)


@pytest.fixture
def factorizations(monkeypatch):
    """A list that grows by one with each set of blocks that is factored."""
    calls = []
    plan = projector.plan_within
    monkeypatch.setattr(projector, "plan_within", lambda *a: calls.append(1) or plan(*a))
    return calls


@pytest.mark.parametrize("method", ["obk-rcm", "rbk", "arbk", "cyclic"])
def test_a_solver_factors_once_in_its_constructor(method, factorizations):
    A = scattered(40, 40)
    solver = obk.Solver(A, method, k=4)
    assert len(factorizations) == 1
    sides = [consistent_rhs(A, seed) for seed in range(3)]
    results = [solver.solve(f) for f in sides]
    assert len(factorizations) == 1
    for f, result in zip(sides, results, strict=True):
        assert np.array_equal(result.x, obk.solve(A, f, method=method, k=4).x)


def test_a_copy_of_algorithm_4_is_factored_once_too(tmp_path, factorizations):
    method = f"{shutil.copy(obk_rcm.__file__, tmp_path / 'mine.py')}:obk_rcm"
    A = scattered(40, 40)
    F = np.column_stack([consistent_rhs(A, seed) for seed in range(3)])
    solver = obk.Solver(A, method)
    assert all(solver.solve(f).converged for f in F.T)
    assert len(factorizations) == 1
    assert obk.solve(A, F, method=method).converged
    assert len(factorizations) == 2


def test_a_solver_keeps_no_factor_of_a_matrix_that_its_method_has_changed():
    def scaled_by_f(A, f, x):
        A.data *= f[0]
        yield obk.Blocks(A, [range(2)]).project(0, f, x)

    solver = obk.Solver(np.eye(2), scaled_by_f)
    for f, expected in [([1, 8], [1, 8]), ([2, 8], [1, 4]), ([4, 8], [1, 2])]:
        assert solver.solve(f).x == pytest.approx(expected)


@pytest.mark.parametrize("method", ["obk-rcm", "rbk-k", "grebk-k", "arbk", "motzkin", "grk", "rek"])
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_methods_work_in_any_units_of_x(method, scale):
    A = scattered(30, 30)
    result = obk.solve(A, scale * (A @ np.ones(30)), method=method)
    assert result.converged
    assert result.x / scale == pytest.approx(np.ones(30), rel=1e-6)
