"""reconstruct against its yardstick, CGLS stopped at the true noise, on many kinds of problem."""

import hard_problems
import numpy as np
import pytest
from noisy_families import FAMILIES, LEVELS, yardstick
from systems import distance

import obk

POSITIVE = (0, None)


def over_yardstick(problem, share_told=1, **options):
    """The result when told this share of the noise, and its error over the yardstick's."""
    A, f, x = problem
    noise = np.linalg.norm(f - A @ x)
    told = None if share_told is None else share_told * noise
    result = obk.reconstruct(A, f, noise=told, **options)
    return result, distance(result.x, x) / distance(yardstick(A, f, noise), x)


@pytest.fixture(scope="module", params=FAMILIES)
def family(request):
    return [request.param(level, seed) for level in LEVELS for seed in range(12)]


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_told_the_noise(family, bounds):
    results, ratios = zip(
        *(over_yardstick(problem, bounds=bounds) for problem in family), strict=True
    )
    assert all(result.succeeded for result in results)
    assert np.median(ratios) <= 1.25
    assert max(ratios) <= 2


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_not_told_the_noise(family, bounds):
    ratios = []
    for problem in family:
        result, ratio = over_yardstick(problem, None, bounds=bounds)
        if result.succeeded:
            ratios.append(ratio)
        else:
            assert "cannot tell" in result.message
    assert len(ratios) >= 2 / 3 * len(family)
    assert np.median(ratios) <= 1.5
    assert max(ratios) <= 5


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("make", [hard_problems.photon_scan, hard_problems.uneven_rows])
def test_weighted_rows_with_the_noise_not_given(make, seed):
    result, ratio = over_yardstick(make(seed=seed), None)
    assert (result.succeeded, ratio < 1.5) == (True, True)


@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_blurred_picture(bounds):
    result, ratio = over_yardstick(hard_problems.blur(), bounds=bounds)
    assert (result.succeeded, ratio < 1.25) == (True, True)


def test_magnetic_particles_are_complex_unless_they_have_bounds():
    problem = hard_problems.particle_scanner(0.05)
    free, free_ratio = over_yardstick(problem)
    bounded, bounded_ratio = over_yardstick(problem, bounds=POSITIVE)
    assert (free.succeeded, free.x.dtype, free_ratio < 1.25) == (True, complex, True)
    assert (bounded.succeeded, bounded.x.dtype, bounded_ratio < 1) == (True, float, True)
    A, f, _ = problem
    assert bounded.residual == pytest.approx(distance(A @ bounded.x, f))


@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_noise_that_is_too_low_is_named_and_the_best_estimate_returned(bounds):
    problem = hard_problems.blur(32)
    result, ratio = over_yardstick(problem, 0.3, bounds=bounds)
    assert (result.succeeded, "too low" in result.message, ratio < 1.25) == (False, True, True)
    A, f, _ = problem
    assert result.residual == pytest.approx(distance(A @ result.x, f))


def test_bounds_that_the_data_contradict_are_named():
    result, _ = over_yardstick(hard_problems.photon_scan(), bounds=(0, 0.1))
    assert (result.succeeded, "bounds are too tight" in result.message) == (False, True)


@pytest.mark.parametrize("shape", [(300, 400), (200, 200)])
def test_random_rows_with_none_to_spare_cannot_tell_the_noise(shape):
    rng = np.random.default_rng(1)
    problem = hard_problems.with_noise(rng.normal(size=shape), rng.normal(size=shape[1]), 0.001)
    result, _ = over_yardstick(problem, None)
    assert (result.succeeded, "cannot tell" in result.message) == (False, True)
