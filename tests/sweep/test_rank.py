"""Naming a winner, or a tie."""

import numpy as np
import pytest
import scipy.stats
import scripted  # noqa: F401
import xarray as xr
from common import write_sweep

import distoi


def made_up(generator, effects, problems=3, seeds=8):
    """A seed is easy or hard for all, and suits each method to its own degree in every problem."""
    methods = len(effects)
    snr = 5 * generator.normal(size=(1, problems, seeds)) + generator.normal(size=(methods, 1, seeds))
    snr = 30 + snr + generator.normal(size=snr.shape) + np.array(effects, float)[:, None, None]
    coordinates = {"method": [f"m{at}" for at in range(methods)], "ratio": range(problems), "seed": range(seeds)}
    return xr.Dataset({"snr": (list(coordinates), snr), "status": (list(coordinates), np.ones(snr.shape))}, coordinates)


@pytest.mark.slow
def test_with_no_true_difference_a_winner_is_named_at_most_once_in_twenty():
    generator = np.random.default_rng(0)
    verdicts = [distoi.rank(made_up(generator, [0, 0])).verdict[0] for _ in range(1000)]
    assert 5 < verdicts.count("winner") <= 50  # two methods are the worst case


def test_a_planted_winner_is_found_and_its_equal_is_called_a_tie():
    generator = np.random.default_rng(1)
    for _ in range(10):
        alone, pair = (distoi.rank(made_up(generator, [0, 4, 0, other, 0], seeds=12)) for other in (0, 4))
        assert (alone.method[0], alone.verdict.tolist()) == ("m1", ["winner", *["behind"] * 4])
        assert set(pair.method[:2]) == {"m1", "m3"} and pair.verdict.tolist() == ["tie"] * 2 + ["behind"] * 3


def test_the_intervals_are_students_on_each_seeds_paired_mean():
    results = made_up(np.random.default_rng(2), [0, 9, 1])
    by_seed = results.snr.mean("ratio").values
    expected = scipy.stats.ttest_rel(by_seed[0], by_seed[1]).confidence_interval(1 - 0.05 / 3)
    row = distoi.rank(results).set_index("method").loc["m0"]
    np.testing.assert_allclose([row.low, row.high, row.score], [*expected, by_seed[0].mean()])
    lowered = distoi.rank(results.assign(seconds=-results.snr), "seconds").set_index("method").loc["m0"]
    np.testing.assert_allclose([lowered.low, lowered.high], [-row.high, -row.low])


def test_failures_count_against_a_method_and_easy_seeds_do_not_count_for_it():
    results = made_up(np.random.default_rng(3), [3, 0])
    results.status[0, :, :3] = 2
    assert distoi.rank(results)[["method", "failed"]].values.tolist() == [["m1", 0], ["m0", 9]]
    results.status[0], results.status[1, :, 4:] = 1, np.nan
    results.snr[:, :, :4] += 50
    assert distoi.rank(results)[["method", "trials"]].values.tolist() == [["m0", 24], ["m1", 12]]


def test_a_method_that_always_fails_is_behind_however_few_the_seeds():
    results = made_up(np.random.default_rng(3), [0, 0], seeds=2)
    results.status[0] = 2
    table = distoi.rank(results)
    assert table.high[1] > 0 and table.verdict.tolist() == ["winner", "behind"]


def test_the_best_of_many_equal_points_is_not_flattered_on_seeds_held_out():
    generator = np.random.default_rng(4)
    tables = [xr.DataArray(generator.normal(size=(64, 6)), dims=["point", "seed"], name="miss") for _ in range(60)]
    best = [distoi.rank(table.expand_dims(method=["mine"])).iloc[0] for table in tables]
    assert np.mean([row.score for row in best]) > 0.8 and abs(np.mean([row.held_out for row in best])) < 0.25


def test_each_problem_has_its_own_ranking():
    results = made_up(np.random.default_rng(5), [0, 0], problems=2)
    results.snr[0, 0] += 9
    results.snr[1, 1] += 9
    table = distoi.rank(results, by="problem")
    assert table[table.verdict == "winner"][["ratio", "method"]].values.tolist() == [[0, "m0"], [1, "m1"]]
    for arguments, message in (({"by": "ration"}, "Did you mean 'ratio'"), ({"goal": "snrr"}, "Did you mean 'snr'")):
        with pytest.raises(distoi.InputError, match=message):
            distoi.rank(results, **arguments)


def test_a_sweep_ends_with_its_answer_and_counts_each_trial_once(client, capsys):
    tables = "[method.scripted]\nlevel = [1, 2]\nfault = 'raise'"
    results = distoi.submit(write_sweep(tables, method=["scripted", "am"], ratio=[0.5, 1], seed=4), client=client)
    printed, table = capsys.readouterr().out, distoi.rank("results/sweep.zarr")
    assert "Ranked by snr (higher is better). am wins." in printed and "ratio=0.5  " in printed
    assert "4 trials gave no snr" in printed and "The best of 2 settings of scripted may be flattered" in printed
    assert table.trials.tolist() == [8] * 3 and table.level[0] is None
    assert table.score[0] == pytest.approx(results.snr.sel(solver="am").mean())
    assert distoi.rank(results.sel(ratio=1, level=2, seed=0)).verdict.tolist() == ["tie", "tie"]
