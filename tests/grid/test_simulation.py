import numpy as np
import pytest
import transcription
from hypothesis import given
from hypothesis import strategies as st

import distoi
from distoi.grid.transform import GridTransform, ThinGridTransform, fold
from distoi.methods.nm.constraint import noise_bound

shapes = st.tuples(st.integers(4, 13), st.integers(4, 13))


def clean_products(image, triplets):
    rows, columns = np.indices(image.shape)
    k, q = np.divmod(triplets[..., None, None], image.shape[1])
    waves = np.exp(-2j * np.pi * (k * rows / image.shape[0] + q * columns / image.shape[1]))
    return (waves * image).sum(axis=(2, 3)).prod(axis=1)


@given(shapes, st.integers(0, 1000))
def test_noiseless_data_are_distinct_triple_products_and_the_flux(shape, seed):
    image = np.random.default_rng(seed).random(shape)
    data = distoi.simulate(image, ratio=0.5, isnr=None, seed=seed)
    assert len({tuple(sorted(row)) for row in data.triplets}) == len(data.values) == round(image.size / 2) + 1
    assert data.values[~data.triplets.any(axis=1)].tolist() == [1]
    assert data.sigma == 0
    np.testing.assert_allclose(data.values, clean_products(image / image.sum(), data.triplets), atol=1e-12)


@pytest.mark.parametrize("width", [0.15, 0.25])
def test_sampling_is_centred_with_the_stated_width_on_each_axis(width):
    data = distoi.simulate(np.ones((48, 96)), ratio=1, width=width)
    for side, indices in zip(data.shape, np.divmod(data.triplets, 96), strict=True):
        frequencies = np.fft.fftfreq(side, 1 / side)[indices]
        assert abs(frequencies.mean()) < 0.3
        assert frequencies.std() == pytest.approx(width * side / 2, rel=0.03)


def test_noise_level_and_epsilon_over_many_seeds():
    image, levels, parts, inside = distoi.load_image("m51", 12), [], [], []
    for seed in range(400):
        data = distoi.simulate(image, 1, 20, seed)
        clean = np.fft.fft2(image).ravel()[data.triplets].prod(axis=1)
        noise = data.values - clean
        levels.append(np.sum(np.abs(noise[:-1]) ** 2) / np.sum(np.abs(clean[:-1]) ** 2))
        parts.append([noise.real.var() / data.sigma**2, noise.imag.var() / data.sigma**2])
        inside.append(np.linalg.norm(transcription.replicate(data.triplets, noise)[1]) <= noise_bound(data))
    assert -10 * np.log10(np.mean(levels)) == pytest.approx(20, abs=0.05)
    assert np.mean(parts, axis=0) == pytest.approx([0.5, 0.5], rel=0.03)
    assert 0.94 < np.mean(inside) < 0.995  # two standard deviations


@pytest.mark.parametrize(("ratio", "words"), [(100, "supplies about"), (1e5, "limit"), (0, "greater than 0")])
def test_a_ratio_that_cannot_be_drawn_is_refused(ratio, words):
    with pytest.raises(distoi.InputError, match=words):
        distoi.simulate(np.ones((6, 6)), ratio=ratio)


def test_snr_is_in_decibels():
    truth = np.full((2, 2), 0.25)
    assert distoi.snr(1.1 * truth, 8 * truth) == pytest.approx(20)


@pytest.mark.parametrize("kind", [GridTransform, ThinGridTransform])
@given(shapes)
def test_grid_transform_its_adjoint_and_its_curvature(kind, shape):
    rng = np.random.default_rng(0)
    frequencies = np.unique(fold(rng.integers(0, shape[0] * shape[1], 30), shape))
    transform, image = kind(shape, frequencies), rng.normal(size=shape)
    values, weights = rng.normal(size=(len(frequencies), 2)) @ (1, 1j), rng.random(len(frequencies))
    np.testing.assert_allclose(transform.forward(image), np.fft.fft2(image).ravel()[frequencies], atol=1e-10)
    assert np.sum(transform.adjoint(values) * image) == pytest.approx(np.vdot(values, transform.forward(image)).real)
    hessian = [transform.gradient(pixel.reshape(shape), weights, 0 * values).ravel() for pixel in np.eye(image.size)]
    assert transform.curvature(weights) == pytest.approx(np.linalg.eigvalsh(hessian)[-1])


@pytest.mark.parametrize(
    ("triplets", "values", "sigma"),
    [
        ([[0, 1]], [1], 1),
        ([[0, 1, 16]], [1], 1),
        ([[0, 1, 2]], [np.nan], 1),
        ([[0, 1, 2]], [1], -1),
        ([[0, 0, 0]], [1], 1),
    ],
)
def test_malformed_measurements_are_refused(triplets, values, sigma):
    with pytest.raises(distoi.InputError, match="TripleProducts"):
        distoi.TripleProducts((4, 4), triplets, values, sigma)


def test_cycles_mean_one_profile_at_every_size():
    def frequencies(size, **profile):
        data = distoi.simulate(distoi.load_image("m51", size), ratio=300 / np.prod(size), **profile)
        return (np.stack(np.divmod(data.triplets, size[1]), axis=-1) + np.array(size) // 2) % size - np.array(size) // 2

    np.testing.assert_array_equal(frequencies((16, 16), cycles=2), frequencies((16, 16)))
    for size in ((24, 24), (64, 20)):
        np.testing.assert_allclose(frequencies(size, cycles=2).std(axis=(0, 1)), 2, rtol=0.1)
    with pytest.raises(distoi.InputError, match="`width` and `cycles`"):
        frequencies((16, 16), cycles=2, width=0.1)
