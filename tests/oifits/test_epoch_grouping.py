from dataclasses import replace

import numpy as np
import pytest

from distoi import InputError
from distoi.inference.epochs.settings import EpochSettings
from distoi.oifits.epochs import Epochs
from distoi.simulator.observing import simple_array
from distoi.simulator.series import repeated

#: Three exposures on each, at 21, 0 and 3 hours UT.
NIGHTS = repeated(simple_array("sky", 3), [0.75, 1.75, 40.75])


def grouped(by, data=NIGHTS):
    epochs = Epochs.of(data, EpochSettings.parse({"epochs": by}, "test").grouping)
    return epochs.numbers_at(np.unique(data.vis2["mjd"])).tolist()


@pytest.mark.parametrize(
    ("by", "numbers"),
    [
        (True, [0, 0, 0, 1, 1, 1, 2, 2, 2]),
        (" Nights", [0, 0, 0, 1, 1, 1, 2, 2, 2]),
        ("4h", [0, 0, 1, 2, 2, 3, 4, 4, 5]),
        ("90 min", list(range(9))),
        ("30d", [0] * 6 + [1] * 3),
        ("2023-03-15", [0] * 6 + [1] * 3),
        ([60001.5, 60020], [0, 0, 0, 1, 1, 1, 2, 2, 2]),
        ("file", [0] * 9),
    ],
)
def test_epochs_are_nights_across_midnight_or_as_the_user_says(by, numbers):
    assert grouped(by) == numbers


def test_files_that_overlap_in_time_share_an_epoch():
    vis2 = NIGHTS.vis2.copy()
    vis2["file"] = np.where(vis2["mjd"] > 60020, 2, np.arange(len(vis2)) % 2)
    assert grouped("file", replace(NIGHTS, vis2=vis2)) == [0] * 6 + [1] * 3


@pytest.mark.parametrize("by", ["2", "fortnight", "2mas", "0h", "", "-1d"])
def test_a_grouping_that_means_nothing_is_refused(by):
    with pytest.raises(InputError, match="test: epochs = .* is not valid: (give night, file|an epoch must)"):
        grouped(by)


@pytest.mark.parametrize(
    ("date", "count", "said"), [(0, None, "no point has a date"), (np.nan, 5, "5 points have no date.*--dates")]
)
def test_missing_dates_are_refused_with_a_remedy(date, count, said):
    vis2, t3 = NIGHTS.vis2.copy(), NIGHTS.t3.copy()
    vis2["mjd"][:count], t3["mjd"][: count and 0] = date, date
    with pytest.raises(InputError, match=f"sky: {said}"):
        grouped(True, replace(NIGHTS, vis2=vis2, t3=t3))


def test_a_night_without_squared_visibilities_and_too_many_epochs_are_refused():
    with pytest.raises(InputError, match="night of 2023-04-06 has closure phases and no V²"):
        grouped(True, replace(NIGHTS, vis2=NIGHTS.vis2[NIGHTS.vis2["mjd"] < 60020]))
    with pytest.raises(InputError, match="201 epochs, and the limit is 200"):
        grouped(True, repeated(simple_array("sky", 1), range(201)))
