import hashlib

import numpy as np
import pytest

from pmc_cvx import datasets


def test_a_patch_is_a_column_and_comes_back():
    image = np.arange(24.0).reshape(4, 6)
    matrix = datasets.to_patches(image, 2)
    np.testing.assert_array_equal(matrix[:, 1], [2, 3, 8, 9])
    np.testing.assert_array_equal(datasets.from_patches(matrix, (4, 6), 2), image)


def test_the_bundled_image_is_the_source_image():
    source = datasets.solar_image(384)
    digest = "c18cd4fd3fa1cf2d809ca35f862317ea"  # Of the source file's pixels, as doubles.
    assert hashlib.sha256(source.astype("<f8").tobytes()).hexdigest().startswith(digest)
    assert datasets.solar_image()[1, 2] == pytest.approx(source[8:16, 16:24].mean())


def test_simulated_counts_have_the_models_mean_and_share():
    rates = datasets.low_rank_rates((200, 150), 3, mean=10)
    assert np.linalg.matrix_rank(rates) == 3
    counts = datasets.sample_counts(rates, 0.3, exposure=2, background=5)
    assert np.nanmean(counts) == pytest.approx(25, rel=0.02)
    assert np.isnan(counts).mean() == pytest.approx(0.7, abs=0.01)
    np.testing.assert_array_equal(
        counts, datasets.sample_counts(rates, 0.3, exposure=2, background=5)
    )


def test_the_sensing_operator_is_the_papers():
    masks = datasets.sensing_operator(200, (8, 6), p=0.25)
    assert set(masks.ravel()) == {0, 1 / 200}
    assert (masks == 0).mean() == pytest.approx(0.25, abs=0.02)
    counts = datasets.sample_measurements(np.full((8, 6), 1000), masks, exposure=2, background=40)
    assert counts.mean() == pytest.approx(2 * 0.75 * 48 * 1000 / 200 + 40, rel=0.03)
