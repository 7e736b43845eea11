"""Power spectra and bispectra on the grid, and scoring an image whose position is free."""

import numpy as np
import pytest

import distoi
from distoi.rasters.alignment import shifted
from distoi.regularisation.starts import blob


@pytest.mark.parametrize("share", [0, 0.3])
def test_closure_sampling_has_the_asked_mix_and_ignores_shifts(share):
    truth = distoi.load_image("eta_carinae", (15, 12))
    data, moved = (
        distoi.simulate(image, 0.5, None, sampling="closure", power_share=share)
        for image in (truth, np.roll(truth, (2, -3), (0, 1)))
    )
    np.testing.assert_allclose(data.values, moved.values, atol=1e-12)
    assert np.sum((data.triplets == 0).sum(axis=1) == 1) == round(share * 90)
    assert len(np.unique(np.round(np.abs(data.values), 12))) == 91
    with pytest.raises(distoi.InputError, match="every shift"):
        distoi.reconstruct(data, "nm")


def test_snr_at_the_best_shift_undoes_fractions_of_a_pixel():
    truth = blob((21, 17), np.array([0.08, 0.1]), np.zeros(2))
    moved = blob((21, 17), np.array([0.08, 0.1]), np.array([1.4 / 21, -0.7 / 17]))
    np.testing.assert_allclose(shifted(truth, np.array([1.4, -0.7])), moved, atol=1e-5)
    assert distoi.snr(moved, truth) < 10 < 50 < distoi.snr(moved, truth, best_shift=True)
