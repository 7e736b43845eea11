from types import SimpleNamespace

import pytest

from distoi.sweep.cluster.bundling import Bundler
from distoi.sweep.cluster.lost_trials import Loss, Losses
from distoi.sweep.cluster.workers import Fate, Worker


@pytest.mark.parametrize(("usual_seconds", "tries"), [(None, 1), (30, 1), (0.5, 3)])
def test_a_usually_short_trial_is_not_blamed_for_one_stalled_worker(usual_seconds, tries):
    queue = SimpleNamespace(overran=lambda worker, seconds: "too long")
    fleet = SimpleNamespace(supplier=queue, fate=lambda worker, at: Fate.TAKEN_AWAY)
    losses = Losses(fleet, Bundler([], 0, SimpleNamespace(seconds=lambda trial: usual_seconds)))
    trial, errors = object(), []
    for _ in range(tries):
        losses.add(Loss([trial], False, Worker("tcp://a:1", "a", None, 1, 1e9), seconds=60))
        errors.append([record.values["error"] for _, record in losses.settle()])
    assert errors == [*[[]] * (tries - 1), ["WallTime: too long"]]
