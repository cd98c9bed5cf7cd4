import numpy as np
import pytest

from edge.models.mixture import mixture, normalised, those_that_count


def plain_mixture(weights, means, variances):
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.average(variances + (means - mean) ** 2, axis=0, weights=weights)


@pytest.mark.parametrize("shape", [(1, 7), (9, 37), (3, 0), (4, 5, 6)])
@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_it_matches_its_plain_twin_and_leaves_the_parts_alone(shape, offset):
    random = np.random.default_rng(0)
    weights, means, variances = random.random(shape[0]), offset + random.random(shape), random.random(shape)
    expected = plain_mixture(weights, means, variances)
    parts = list(zip(weights, zip(means, variances, strict=True), strict=True))
    for _ in range(2):
        np.testing.assert_allclose(mixture(parts), expected, rtol=1e-8)


def test_parts_of_different_sizes_are_refused():
    with pytest.raises(ValueError, match="same points"):
        mixture((1.0, (np.zeros(size), np.ones(size))) for size in (3, 4))


def test_only_a_negligible_hypothesis_is_left_out():
    assert those_that_count(normalised([-1020.0, -1040.0, -1000.0])) == [0, 2]
