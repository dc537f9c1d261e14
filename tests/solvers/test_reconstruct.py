"""reconstruct, and the projector that it is tried with."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import gmean
from systems import distance, gaussian, scattered

import obk
from obk.cli import main
from obk.workbook import tomography

POSITIVE = (0, None)


@pytest.fixture(scope="module")
def scan():
    return tomography.problem("head", 32, 45, 0.02)


def test_projector_against_scikit_image():
    radon = pytest.importorskip("skimage.transform").radon
    degrees, image = np.arange(0, 180, 7.5), tomography.phantom("head", 101)
    image[20:40, 55:70] += 1  # so that no mirror image passes
    ours = (tomography.projector(101, degrees, 101) @ image.ravel()).reshape(-1, 101)
    assert distance(ours.T, radon(image, degrees)) < 0.015


def test_projector_by_hand():
    A = tomography.projector(2, np.array([0, 90, 45]), detectors=2).toarray()
    assert A[:4] == pytest.approx(
        np.array([[1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 0, 0]])
    )
    assert A[4:].sum(axis=1) == pytest.approx([2 * 2**0.5 - 1] * 2)
    # From 3 away, the ray that passes the axis 0.5 to the side crosses both rows at a slope of 1/6.
    fan = tomography.projector(2, np.array([0]), detectors=2, source=3).toarray()
    assert fan == pytest.approx(np.hypot(1, 1 / 6) * A[:2])


def test_sweep_is_the_clipped_relaxed_step():
    rng, seen = np.random.default_rng(0), []
    A = gaussian(rng, (40, 12))
    A /= np.linalg.norm(A, axis=1)[:, None]
    f, low, high = gaussian(rng, 40), np.linspace(-1, 0, 12), 0.3
    options = {
        "noise": 0,
        "relax": 0.7,
        "reorder": False,
        "maxiter": 4,
        "give_up": False,
        "callback": seen.append,
    }
    result = obk.reconstruct(A, f, bounds=(low, high), **options)
    x = seen[-2]
    for row, value in zip(A, f, strict=True):
        x = np.clip(x + 0.7 * (value - row @ x) * row, low, high)
    assert result.x == pytest.approx(x)
    assert (result.status, result.succeeded) == ("iteration limit", False)
    assert np.diff(result.history_projections)[-1] == 40
    assert result.history[1:] == pytest.approx([distance(A @ x, f) for x in seen])


def test_each_rule_says_that_it_stopped_the_run_and_claims_no_solution(scan):
    A, f, noise, _ = scan
    told, untold = (obk.reconstruct(A, f, noise=e, bounds=POSITIVE) for e in (noise, None))
    assert "discrepancy" in told.message
    assert 0.7 * noise < np.linalg.norm(f - A @ told.x) <= noise
    assert "estimated from the data" in untold.message
    for result in (told, untold):
        assert (result.succeeded, result.converged, result.x.min()) == (True, False, 0)
        assert result.residual == pytest.approx(distance(A @ result.x, f))


def test_noise_that_cannot_be_reached_is_no_success(scan):
    A, f, noise, _ = scan
    result = obk.reconstruct(A, f, noise=noise / 10, bounds=POSITIVE)
    assert (result.succeeded, "above the noise" in result.message) == (False, True)


def test_a_bound_beats_lsqr_on_the_phantom():
    settings = [(90, 0.005), (90, 0.02), (90, 0.05), (22, 0.02)]
    runs = [tomography.contest("head", 64, views, level, "parallel") for views, level in settings]
    for rule in ("told", "not told"):
        assert gmean([run[rule] / run["lsqr"] for run in runs]) <= 0.8


@pytest.mark.parametrize("picture", ["bright", "smooth"])
@pytest.mark.parametrize(
    ("views", "geometry"), [(90, "parallel"), (15, "parallel"), (60, "limited"), (90, "fan")]
)
def test_never_far_behind_lsqr(picture, views, geometry):
    run = tomography.contest(picture, 64, views, 0.02, geometry)
    assert max(run["told"], run["not told"]) <= 1.25 * run["lsqr"]


@pytest.mark.slow
def test_tooth(real_hard, monkeypatch):
    monkeypatch.setenv("OBK_DATA", str(real_hard))
    assert tomography.left_out_views(tomography.tooth_checksum(), 0)["bounded"] <= 0.022


@pytest.mark.parametrize("scale", [1e-120, 1, 1e120])
def test_grazing_and_empty_rays_and_any_units(scan, scale):
    A, f, noise, truth = scan
    grazing = sparse.csr_array(([1e-9, 1e-4], ([0, 1], [400, 500])), shape=(3, 1024))
    more = sparse.vstack([A, grazing]) * scale, np.append(f, [0.1, -0.1, 0.1])
    result = obk.reconstruct(*more, noise=np.hypot(noise, 0.18), bounds=(0, 2 / scale))
    plain = obk.reconstruct(A, f, noise=noise, bounds=POSITIVE)
    assert distance(result.x * scale, truth) < 1.1 * distance(plain.x, truth)


def test_float32_with_unsorted_rows_stays_within_twice_the_matrix():
    A, f, noise, _ = tomography.problem("head", 64, 90, 0.02)
    single = sparse.csr_array((A.data.astype(np.float32), 4095 - A.indices, A.indptr), A.shape)
    kept, expected = single.indices.copy(), obk.reconstruct(A, f, noise=noise).x[::-1]
    obk.reconstruct(single, f, noise=noise)
    tracemalloc.start()
    x, peak = (
        obk.reconstruct(single, f.astype(np.float32), noise=noise).x,
        tracemalloc.get_traced_memory()[1],
    )
    tracemalloc.stop()
    assert peak < 2 * 8 * A.nnz
    assert (distance(x, expected) < 1e-4, np.array_equal(single.indices, kept)) == (True, True)


def test_start_limits_and_complex_data(scan):
    A, f, noise, truth = scan
    at_once = obk.reconstruct(A, f, noise=1.001 * noise, x0=truth)
    assert (at_once.iterations, at_once.succeeded, distance(at_once.x, truth)) == (0, True, 0)
    assert obk.reconstruct(A, f, callback=lambda x: True).status == "stopped by the callback"
    late = obk.reconstruct(A, f, bounds=(0.2, 1), time_limit=0)
    assert (late.status, late.x.min()) == ("time limit", 0.2)
    assert not obk.reconstruct(A, 0 * f).x.any()
    B = scattered(300, 50, is_complex=True)
    assert distance(obk.reconstruct(B, B @ np.ones(50) + 1e-3).x, np.ones(50)) < 1e-2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (1, 0)}, "lower bound 1 is above the upper bound 0"),
        ({"bounds": ([0, 3, 0], 2)}, r"for x\[1\]"),
        ({"bounds": ([0, 0], None)}, "2 entries, but A has 3"),
        ({"bounds": (np.nan, 1)}, "neither NaN"),
        ({"bounds": 0}, "a pair"),
        ({"bounds": POSITIVE, "x0": [1j, 0, 0]}, "real system"),
        ({"noise": -1}, "noise must be"),
        ({"noise": [1, 0, 1]}, r"noise\[1\] is 0"),
        ({"noise": [1, np.nan, 1]}, r"noise\[1\] is nan"),
        ({"noise": [1, 1]}, "noise must have 3 entries"),
        ({"noise": [np.inf] * 3}, "leaves no data"),
        ({"x0": np.ones((2, 2))}, "x0 must have 3 entries"),
        ({"relax": 2}, "relax must"),
        ({"rtol": 0.1}, "unknown option 'rtol'"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(obk.InputError, match=cause):
        obk.reconstruct(np.eye(3), np.ones(3), **options)


def test_command_line(scan, tmp_path, monkeypatch, capsys):
    A, f, noise, _ = scan
    monkeypatch.chdir(tmp_path)
    sparse.save_npz("A.npz", A), np.save("f.npy", f)
    command = [
        "solve",
        "A.npz",
        "f.npy",
        "-o",
        "x.npy",
        "--noise",
        str(noise),
        "--min",
        "0",
        "--max",
        "1",
    ]
    assert main([*command, "--reconstruct"]) == 0
    assert "wrote the reconstruction" in capsys.readouterr().out
    assert np.array_equal(np.load("x.npy"), obk.reconstruct(A, f, noise=noise, bounds=(0, 1)).x)
    assert main(command) == main([*command, "--reconstruct", "-k", "2"]) == 2
    assert "--reconstruct does not go with --k" in capsys.readouterr().err
    with pytest.raises(SystemExit, match=r"^2$"):
        main([*command, "--reconstruct", "--least-squares"])


def test_rows_that_say_nothing_about_each_other_cannot_tell_the_noise():
    result = obk.reconstruct(np.eye(100), np.ones(100))
    assert (result.succeeded, "give the noise" in result.message) == (False, True)


@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize("is_told", [True, False])
@pytest.mark.parametrize("shape", [(400, 20), (3000, 10)])
def test_sweeps_that_circle_a_well_posed_fit_close_in_on_it(shape, is_told, bounds):
    for seed in range(6):
        rng, truth = np.random.default_rng(seed), np.arange(shape[1]) + 1
        A, e = rng.random(shape), 0.1 * rng.standard_normal(shape[0])
        f, noise = A @ truth + e, np.linalg.norm(e)
        result = obk.reconstruct(A, f, noise=noise if is_told else None, bounds=bounds)
        assert result.succeeded, result.message
        best = np.linalg.norm(np.linalg.pinv(A) @ f - truth)
        assert np.linalg.norm(result.x - truth) < 4 * best


def test_sinogram_and_image_shapes_are_read_in_c_order(scan):
    A, f, noise, truth = scan
    flat = obk.reconstruct(A, f, noise=noise, x0=truth / 2)
    image = np.asfortranarray(truth.reshape(32, 32) / 2)
    shaped = obk.reconstruct(A, np.asfortranarray(f.reshape(45, -1)), noise=noise, x0=image)
    assert np.array_equal(shaped.x, flat.x)


def test_deviations_weight_the_rays_and_infinite_ones_mask_dead_detectors(scan):
    A, _, _, truth = scan
    rng = np.random.default_rng(0)
    deviations = 0.02 * 10 ** rng.uniform(0, 2, A.shape[0])
    errors = deviations * rng.standard_normal(A.shape[0])
    f = A @ truth + errors
    weighted = obk.reconstruct(A, f, noise=deviations)
    plain = obk.reconstruct(A, f, noise=np.linalg.norm(errors))
    assert weighted.succeeded
    assert distance(weighted.x, truth) < 0.7 * distance(plain.x, truth)

    is_dead = np.arange(f.size) % 46 == 20
    alive = obk.reconstruct(A[~is_dead], f[~is_dead], noise=deviations[~is_dead])
    f[is_dead] = np.resize([np.nan, np.inf, 1e9], is_dead.sum())
    deviations[is_dead] = np.inf
    masked = obk.reconstruct(A, f.reshape(45, -1), noise=deviations.reshape(45, -1))
    assert np.array_equal(masked.x, alive.x)
    f[1] = np.nan
    with pytest.raises(obk.InputError, match=r"f\[1\] is nan"):
        obk.reconstruct(A, f, noise=deviations)


def test_noise_as_large_as_the_data_is_flagged(scan):
    A, f, _, _ = scan
    result = obk.reconstruct(A, f, noise=2 * np.linalg.norm(f))
    assert "as large as f" in result.message


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ({"maxiter": 9}, "estimate of the noise ran out of its 9 iterations"),
        ({"time_limit": 0}, "ran out of time"),
    ],
)
def test_an_estimate_that_is_cut_short_is_no_success_and_says_what_ran_out(scan, limit, cause):
    A, f, _, _ = scan
    result = obk.reconstruct(A, f, **limit)
    assert (result.succeeded, cause in result.message) == (False, True)


def with_noise(f, level, seed):
    noise = np.random.default_rng(seed).standard_normal(f.size)
    return f + level * np.linalg.norm(f) * noise / np.linalg.norm(noise)


@pytest.mark.parametrize("level", [0.05, 0.15, 0.4])
@pytest.mark.parametrize("n", [40, 300])
def test_much_noise_that_is_not_told_still_gives_better_than_zero(n, level):
    t = (np.arange(n) + 0.5) / n
    integration = np.tril(np.ones((n, n))) / n
    x = 1.0 * (abs(t - 0.3) < 0.1) + 0.5 * (abs(t - 0.75) < 0.15)
    for seed in range(3):
        result = obk.reconstruct(integration, with_noise(integration @ x, level, seed))
        assert distance(result.x, x) < 1


@pytest.mark.parametrize("seed", [2, 6, 9])
def test_failed_run_with_bounds_returns_its_best_iterate(seed):
    t = np.arange(64)
    blur = sparse.csr_array(1.0 * (abs(t[:, None] - t) < 3))
    f = with_noise(blur @ (1.0 * (abs(t - 19) < 7)), 0.15, seed)
    result = obk.reconstruct(blur, f, bounds=POSITIVE)
    assert not result.succeeded
    assert distance(blur @ result.x, f) == pytest.approx(result.history.min())
    assert result.residual == pytest.approx(result.history.min())
