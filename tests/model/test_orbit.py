"""Keplerian motion, against orbitize!, which shares no code with it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from orbitize import kepler

from distoi.model import Companion
from distoi.model.orbit import Elements, Orbiting, eccentric_anomaly

ORBITS = st.builds(
    Elements,
    period=st.floats(0.5, 5000),
    semi_major_axis=st.floats(0.5, 300),
    eccentricity=st.floats(0.01, 0.95),
    inclination=st.floats(1, 179),
    node_angle=st.floats(0, 360),
    periastron_argument=st.floats(0, 360),
    periastron_time=st.floats(59000, 61000),
)
TIMES = np.linspace(59990, 60040, 23)


def by_orbitize(orbit, times):
    """At a parallax of 1 mas an au is a mas, and the mass then follows from the period."""
    mass = (365.256898326 / orbit.period) ** 2 * orbit.semi_major_axis**3
    tilt, node, argument = np.radians(orbit[3:6])
    east, north, _ = kepler.calc_orbit(
        times, orbit[1], orbit[2], tilt, argument, node, 0.0, 1.0, mass, tau_ref_epoch=orbit.periastron_time
    )
    return np.column_stack([east, north])


@pytest.mark.parametrize("eccentricity", [0.1, 0.6, 0.95, 0.99])
def test_keplers_equation_is_solved_as_orbitize_solves_it(eccentricity):
    means = np.linspace(0.001, 6.28, 200)
    theirs = kepler._calc_ecc_anom(means, np.full(len(means), eccentricity), tolerance=1e-12)
    assert eccentric_anomaly(means - 40 * np.pi, eccentricity) + 40 * np.pi == pytest.approx(theirs, abs=1e-8)


@given(ORBITS, st.floats(59000, 61000))
def test_places_follow_the_conventions_of_orbitize(orbit, reference):
    ours = Orbiting.of(Companion(), orbit, reference).places(TIMES)
    assert ours == pytest.approx(by_orbitize(orbit, TIMES), abs=2e-3 * orbit.semi_major_axis)


@given(ORBITS, st.floats(59000, 61000))
def test_the_elements_come_back_with_the_node_below_180_degrees(orbit, reference):
    back = Orbiting.of(Companion(), orbit, reference).elements
    assert back[:4] == pytest.approx(orbit[:4], rel=1e-5) and 0 <= back.node_angle <= 180
    assert abs(back.periastron_time - reference) <= orbit.period / 2 + 1e-6
    assert by_orbitize(back, TIMES) == pytest.approx(by_orbitize(orbit, TIMES), abs=2e-3 * orbit.semi_major_axis)


def test_an_orbiting_companion_has_the_visibility_of_one_that_stands_there():
    orbit, (u, v) = Elements(3, 4, 0.4, 50, 20, 100, 60000), np.random.default_rng(0).normal(0, 0.3, (2, len(TIMES)))
    moving = Orbiting.of(Companion(diameter=0.7), orbit, 60001)
    standing = [Companion(diameter=0.7, east=east, north=north) for east, north in moving.places(TIMES)]
    expected = [one.visibility(u[at : at + 1], v[at : at + 1], 1e-6, 0)[0] for at, one in enumerate(standing)]
    assert moving.visibility(u, v, 1e-6, TIMES) == pytest.approx(expected)
