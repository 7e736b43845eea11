"""Sweeps on one cluster. benchmarks/sharing.py has the times."""

import heapq
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import scripted  # noqa: F401
from common import wait_for, write_sweep

import distoi
from distoi.support.location import Location
from distoi.sweep.cluster.board.fair_shares import Claim, allot, charge
from distoi.sweep.store.lock import last_run


def shares_of_time(threads, lengths, wanted=None, seconds=4000, usage=None):
    """A cluster in steps of a quarter second, on which no trial is cut off. `usage` caps a slow submitter's threads."""
    claims = [Claim(wanted=count) for count in wanted or [10**6] * len(lengths)]
    running, used = [], [0.0] * len(lengths)
    for step in range(4 * seconds):
        while running and running[0][0] <= step / 4:
            number = heapq.heappop(running)[1]
            claims[number].running -= 1
            claims[number].longest = lengths[number]
        allot(claims, threads)
        for number, claim in enumerate(claims):
            while claim.running < min(claim.allotted, (usage or {}).get(number, threads)) and len(running) < threads:
                claim.running += 1
                heapq.heappush(running, (step / 4 + lengths[number], number))
            used[number] += claim.running / (4 * seconds * threads)
        charge(claims, threads, 0.25)
    return used


@pytest.mark.parametrize(("threads", "lengths"), [(1, [1, 60]), (2, [1, 60]), (2, [1, 7, 60]), (7, [100, 0.5, 3])])
def test_the_time_is_shared_equally_whatever_the_trials_length(threads, lengths):
    assert shares_of_time(threads, lengths) == pytest.approx([1 / len(lengths)] * len(lengths), abs=0.03)


def test_what_one_sweep_does_not_want_goes_to_the_other_and_a_slow_one_takes_no_more_than_its_share():
    assert shares_of_time(10, [1, 5], wanted=[2, 100], seconds=200) == pytest.approx([0.2, 0.8], abs=0.01)
    assert shares_of_time(10, [1, 5], usage={0: 1}, seconds=200) == pytest.approx([0.1, 0.5], abs=0.03)


@pytest.mark.parametrize("first", ["long", "short"])
@pytest.mark.slow
def test_neither_waits_for_the_others_end_and_no_trial_runs_twice(client, first):
    journal, second = Path("journal").absolute(), {"long": "short", "short": "long"}[first]
    journal.touch()
    seeds = {"long": {"long": 14, "short": 20}, "short": {"long": 3, "short": 250}}[first]
    levels, pauses, said = {"long": 1, "short": 2}, {"long": 1.5, "short": 0.08}, set()
    for name in levels:
        options = {"seed": seeds[name], "level": levels[name], "pause": pauses[name], "journal": str(journal)}
        write_sweep(name=f"{name}.toml", method="scripted", size=4, **options)
    distoi.submit(write_sweep(name="warm.toml", method="scripted"), client=client)
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(distoi.submit, f"{first}.toml", client=client, quiet=True)]
        wait_for(journal.read_text)
        runs.append(pool.submit(distoi.submit, f"{second}.toml", client=client, quiet=True))
        wait_for(lambda: said.add(last_run(Location(f"results/{second}.zarr")).get("activity")) or runs[1].done())
        assert all((run.result().status == 1).all() for run in runs)
    started = [line.split() for line in journal.read_text().splitlines() if line.startswith("start")]
    assert len(started) == sum(seeds.values()) and started[-1][3] == str(levels[first])
    assert f"sharing the cluster with '{first}', on 1 of 2 threads" in said
