"""The search for a period, on places from the benchmark's own solution of Kepler's equation."""

import numpy as np
import pytest
from epochs import ELEMENTS, place_on

from distoi.inference.epochs.periods import Places, solutions

TIMES = 60000.3 + np.array([0, 1.03, 4.9, 11.1, 12.05, 30.9, 44, 61.12, 95.95])


def places_of(*elements, times=TIMES):
    true = np.array([place_on(dict(zip(ELEMENTS, elements, strict=True)), time) for time in times])
    seen = true + np.random.default_rng(0).normal(0, 0.02, true.shape)
    return Places(times, seen[:, None], np.tile(0.02**2 * np.eye(2), (len(times), 1, 1)))


def best_of(places):
    return solutions(places, lambda *_: None)


@pytest.mark.parametrize("elements", [(7.3, 5, 0, 20, 10, 0, 60000), (41, 8, 0.85, 115, 70, 250, 60011)])
def test_round_and_eccentric_orbits_are_found_without_a_rival(elements):
    best, rival, *_ = best_of(places := places_of(*elements))
    assert best.orbit.elements[:3] == pytest.approx(elements[:3], rel=0.02, abs=0.01)
    assert best.cost < min(rival.cost, places.cost_if_free) - 20


def test_a_far_alias_and_a_wrong_choice_among_ties_do_not_hide_the_period():
    places = places_of(17.3, 5, 0.3, 50, 70, 120, 60003)
    options = np.tile(places.options, (1, 2, 1))
    options[2], options[5, 0] = (40, -31), -options[5, 0]
    assert best_of(places._replace(options=options))[0].orbit.period == pytest.approx(17.3, abs=0.01)


def test_places_at_random_have_no_orbit():
    places = places_of(17.3, 5, 0.3, 50, 70, 120, 60003)
    places = places._replace(options=np.random.default_rng(1).normal(0, 4, places.options.shape))
    assert best_of(places)[0].cost > places.cost_if_free


@pytest.mark.parametrize("seed", range(3))
def test_places_that_all_tie_with_their_mirrors_give_the_period(seed):
    places = places_of(17.3, 5, 0.3, 50, 70, 120, 60003, times=TIMES[:7])
    first = places.options * np.random.default_rng(seed).choice([-1, 1], (7, 1, 1))
    found = best_of(places._replace(options=np.hstack([first, -first])))
    assert any(abs(one.orbit.period - 17.3) < 0.02 and one.cost < found[0].cost + 8 for one in found)
