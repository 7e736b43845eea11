from dataclasses import replace

import numpy as np
from skies import observed_sky, ring

from distoi.inference.fit import Fit
from distoi.inference.noise.layout import Layout
from distoi.inference.search.restart import restarted
from distoi.inference.settings import SkySettings
from distoi.model.grid import Grid
from distoi.oifits.exposures import rows_of
from distoi.regularisation.context import Context
from distoi.regularisation.starts import blob


def looked_at_again(observations):
    data = SkySettings().likelihood(observations, Grid((20, 20), 0.3))
    stuck = Fit(data, blob(data.shape, np.full(2, 0.1), np.zeros(2)), Layout(data), Context().progress)
    assert not stuck.noise_fit.is_plausible
    return restarted(stuck, data, SkySettings(), Context())


def test_a_sky_that_blames_the_calibration_is_replaced_only_if_the_stated_errors_can_be_met():
    clean = observed_sky([(0.3, 0, 0), *ring(0.7)], is_smeared=False)
    found = looked_at_again(clean)
    assert found.chi2 < 1.2 * found.data.count and found.noise_fit.is_plausible
    vis2, rows = clean.vis2.copy(), rows_of(clean.vis2)
    vis2["value"] *= 1 + 0.4 * np.random.default_rng(0).normal(size=rows.max() + 1)[rows]
    assert looked_at_again(replace(clean, vis2=vis2)) is None
