"""What `auto` gains."""

import distoi
from distoi.regularisation.priors import PRIORS


def test_auto_beats_am_at_low_and_high_noise():
    truth = distoi.load_image("rapid_rotator")
    for isnr in (10, 40):
        data = distoi.simulate(truth, 1, isnr)
        auto, am = (distoi.reconstruct(data, method) for method in ("auto", "am"))
        assert distoi.snr(auto.image, truth) > distoi.snr(am.image, truth) + 0.5
        assert auto.details["chosen_prior"] in PRIORS and 0.5 < auto.details["validation"] < 1.5


def test_auto_recognises_point_sources():
    truth = distoi.load_image("spikes:16")
    result = distoi.reconstruct(distoi.simulate(truth, 1), "auto")
    assert result.details["chosen_prior"] in ("point_sources", "sparsity")
    assert distoi.snr(result.image, truth) > 25
