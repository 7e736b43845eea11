"""Rows, exposures, and binning."""

import dataclasses

import numpy as np
import pytest
from skies import QUICKLY, observed_sky

import distoi
from distoi.oifits.binning import binned
from distoi.oifits.exposures import exposures_of, families_of, rows_of
from distoi.simulator.observing import simple_array

PAIR = [(0.8, 0, 0), (0.2, 3, -2)]


def in_many_channels(count=400):
    data = simple_array("star", 2)

    def spread(points):
        rows = np.repeat(points[::5], count)
        rows["wavelength"], rows["bandwidth"] = (
            np.tile(np.linspace(1.6e-6, 1.7e-6, count), len(points) // 5),
            0.06 / count,
        )
        return rows

    return dataclasses.replace(data, vis2=spread(data.vis2), t3=spread(data.t3))


@pytest.mark.parametrize("times", ["as they are", "each baseline its own", "one for the night", "none"])
def test_exposures_are_found_however_a_file_gives_its_times(times):
    points = simple_array("star", 4).vis2
    true = np.repeat(np.arange(4), 75)
    jitter = np.repeat(np.random.default_rng(0).uniform(0, 20 / 86400, 60), 5)
    points["mjd"] = {"each baseline its own": points["mjd"] + jitter, "one for the night": 6e4, "none": np.nan}.get(
        times, points["mjd"]
    )
    found = exposures_of(points, rows := rows_of(points))
    assert np.bincount(rows).tolist() == [5] * 60 and np.bincount(found).tolist() == [75] * 4
    assert times in ("one for the night", "none") or len(set(zip(found, true, strict=True))) == 4


def test_an_instruments_set_ups_are_one_family_and_a_fringe_tracker_is_another():
    names = (
        "PIONIER_Pnat(1.53/1.77)",
        "PIONIER_Pnat(1.52/1.76)_1",
        "GRAVITY_SC_P1",
        "GRAVITY_SC_P2",
        "GRAVITY_FT",
        "2MASS",
    )
    data = dataclasses.replace(simple_array("star"), instruments=names)
    assert families_of(data) == ["PIONIER", "PIONIER", "GRAVITY_SC", "GRAVITY_SC", "GRAVITY_FT", "2MASS"]


def test_bins_keep_the_weight_leave_out_a_spike_and_do_not_mind_the_wrap():
    data = observed_sky([(1, 0, 0)], array=in_many_channels())
    data.t3["value"] = (data.t3["value"] + 360) % 360 - 180
    data.vis2["value"][1234] = 9
    found, vis2_bins, _ = binned(data, 30)
    assert len(found.vis2) < len(data.vis2) / 10 and np.flatnonzero(vis2_bins < 0).tolist() == [1234]
    assert np.sum(found.t3["error"] ** -2) == pytest.approx(np.sum(data.t3["error"] ** -2))
    assert np.mean(((found.vis2["value"] - 1) / found.vis2["error"]) ** 2) == pytest.approx(1, abs=0.15)
    assert np.mean(((np.abs(found.t3["value"]) - 180) / found.t3["error"]) ** 2) == pytest.approx(1, abs=0.15)
    assert binned(simple_array("star"), 30).observations.vis2.shape == (525,)


@pytest.mark.slow
def test_binning_loses_nothing_and_every_point_still_counts():
    data = observed_sky(PAIR, array=in_many_channels(150), is_smeared=False)
    with_bins, without = (distoi.image(data, binning=flag, **QUICKLY) for flag in ("auto", False))
    assert "fitted as" in repr(with_bins) and "fitted as" not in repr(without)
    one, other = (found.summary() for found in (with_bins, without))
    assert one["share_used"] == 1 and one["chi2_vis2"] == pytest.approx(other["chi2_vis2"], abs=0.002)
    for name in ("flux", "east", "north"):
        binned_value, (value, error) = (
            one["components"][1][name],
            (other["components"][1][name + end] for end in ("", "_error")),
        )
        assert binned_value == pytest.approx(value, abs=0.5 * error)
        assert one["components"][1][f"{name}_error"] == pytest.approx(error, rel=0.3)
