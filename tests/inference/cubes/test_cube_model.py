"""A cube's observables, against literal sums, their adjoints and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from spectral import WAVES, flat, line, literal_visibilities, observed_spectra, turning_ring, without_polynomial

from distoi.inference.cubes.channels import Spectra
from distoi.inference.cubes.data import CubeData
from distoi.inference.cubes.lines import Line
from distoi.inference.cubes.model import CubeModel, Penalty
from distoi.inference.cubes.operator import CubeOperator, Light
from distoi.inference.cubes.phase_checks import agreement_with_closures, best_place
from distoi.inference.cubes.rings import Rings
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.model.components import Background, Companion, Star
from distoi.model.grid import Grid
from distoi.model.image import Image
from distoi.model.sky import Sky
from distoi.oifits.channels import channels_of
from distoi.oifits.correlations import PAIR

GRID, KNOTS = Grid((6, 7), 0.4), WAVES[[0, 3, 4, 8]]
STAR, COMPANION = Star(index=-4).changed(flux=0.3), Companion(index=0, east=3, north=-1)
PARTS = STAR, COMPANION, Background(flux=0.05, index=1)


def data_of(observations, model=None):
    total = TotalSpectrum.of(observations, channels := channels_of(observations))
    return CubeData.of(observations, model or Sky.on(GRID, *PARTS), False, channels, total)


def some_light(rng, parts=3):
    return Light(
        rng.random((len(KNOTS), *GRID.shape)) / 21, 0.5 + rng.random((len(KNOTS), parts)), np.array([0.3, -0.2])
    )


def test_visibilities_are_the_literal_sum_over_planes_and_components():
    data, light = data_of(observed_spectra(turning_ring())), some_light(np.random.default_rng(0))
    (north, east), middle = GRID.offsets, data.sky.observations.middle_wavelength

    def between(values, part=None):
        grey = (lambda wave: part.flux / 0.55 * (wave / middle) ** part.index) if part else flat(1)
        return lambda wave: np.interp(wave, KNOTS, values) * grey(wave)

    sources = [(between(light.planes[:, row, column]), east[column], north[row]) for row, column in np.ndindex(6, 7)]
    sources += [(between(light.factors[:, at], PARTS[at]), PARTS[at].east, PARTS[at].north) for at in (0, 1)]
    points = data.phases.points
    lit = sum(spectrum(points["wavelength"]) for spectrum, *_ in sources)
    moved = [(spectrum, x + 0.3, y - 0.2) for spectrum, x, y in sources]
    expected = literal_visibilities(moved, points["legs"][:, 0], points["wavelength"])
    expected *= lit / (lit + between(light.factors[:, 2], PARTS[2])(points["wavelength"]))
    operator = CubeOperator(data.sky, KNOTS)
    for seen in (operator.seen(light).visibilities, operator.sky(light).observed(data.sky.sampling)):
        both = np.concatenate([seen, seen.conj()])
        np.testing.assert_allclose(both[data.sky.frequencies.phases], expected, atol=1e-5)


def test_the_gradient_in_the_light_is_the_adjoint_of_its_change():
    rng, operator = np.random.default_rng(1), CubeOperator(data_of(observed_spectra(turning_ring())).sky, KNOTS)
    seen = operator.seen(light := some_light(rng))
    pull = np.array([1, 1j]) @ rng.normal(size=(2, len(seen.totals)))
    for at, gradient in enumerate(operator.gradient(seen, pull)):
        step = 1e-6 * rng.normal(size=gradient.shape)
        after, before = (
            operator.seen(light._replace(**{Light._fields[at]: light[at] + way * step})) for way in (1, -1)
        )
        change = np.vdot(pull, after.visibilities - before.visibilities).real / 2
        assert np.vdot(gradient, step) == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("terms", [0, 1, 2, 3])
def test_a_models_phases_lose_what_the_datas_have_lost(terms):
    # So far out, the phases wrap along each row.
    sources = [(flat(1), 260, -90), (line(0.5, 40), 261, -90.5)]
    data = data_of(observed_spectra(sources, terms, noise=0), Sky.on(GRID))
    frequencies = data.sky.frequencies
    waves = frequencies.colours * data.sky.observations.middle_wavelength
    truth = literal_visibilities(sources, frequencies.uv * waves[:, None] / 4.84813681e-9, waves)
    np.testing.assert_allclose(data.phases.differences(truth), 0, atol=2e-3)
    expected = without_polynomial(-data.phases.points["value"].reshape(-1, len(WAVES)), WAVES, terms)
    if terms > 1:  # a point's phases are then nothing
        np.testing.assert_allclose(np.degrees(data.phases.differences(truth * 0 + 1)), expected.ravel(), atol=0.01)


@pytest.mark.parametrize("case", ["absolute", "offset", "slope", "correlated", "bare", "draw", "tied", "bare, tied"])
def test_the_objective_has_its_gradient_in_every_unknown(case):
    observations, rng = (
        observed_spectra(turning_ring(), {"absolute": 0, "offset": 1}.get(case, 2)),
        np.random.default_rng(2),
    )
    if case == "correlated":
        observations.visphi["correlated"][:9], observations.vis2["correlated"][:2] = range(1, 10), (10, 11)
        observations = replace(observations, correlations=np.array([(1, 2, 0.5), (2, 7, -0.3), (10, 11, 0.8)], PAIR))
    data = data_of(observations, Sky([*[Image().on(GRID)] * ("bare" not in case), *PARTS], total=1.02))
    model = CubeModel(data, operator := CubeOperator(data.sky, KNOTS))
    point = 0.3 * rng.normal(size=model.size)
    rings = Rings(rng.random(GRID.shape), GRID, 1.0)
    floored, tied = data.with_error_floor(0.2, model.visibilities(point)), (1, 2) * ("tied" in case)
    model = CubeModel(floored, operator, tied, 0.5 * (case == "draw"), rings)
    penalty, centre = Penalty("root_tv", 2, 3, ("rings", 5)), point[::-1] if case == "draw" else None
    assert data.total.is_the_sources and data.has_absolute_phases == (case == "absolute")
    gradient = model.objective(point, penalty, centre)[1]
    for name in ("roots", "patterns", "spectra", "fluxes", "place")[case == "draw" :]:
        own = getattr(model.unknowns(step := np.zeros(model.size)), name)
        own[:] = 1e-6 * rng.normal(size=own.shape)
        after, before = (model.objective(point + way * step, penalty, centre)[0] for way in (1, -1))
        assert gradient @ step == pytest.approx((after - before) / 2, rel=1e-4, abs=1e-9), name


def test_an_inclined_ring_is_cheap_on_its_own_ellipse_and_not_on_another():
    grid = Grid((48, 48), 0.15)
    north, east = grid.offsets
    ring = np.exp(-(((np.hypot(north[:, None] - 0.3, (east + 0.4 * north[:, None]) / 0.7) - 1.8) / 0.4) ** 2))
    ring /= ring.sum()
    own, other = Rings(ring, grid, 1.0), Rings(ring.T, grid, 1.0)
    assert np.linalg.norm(own.round_part(ring) - ring) < 0.05 * np.linalg.norm(ring)
    assert own(ring)[0] < 0.3 * other(ring)[0]


def test_absolute_phases_give_the_place_and_take_the_weight_of_closure_phases():
    data = data_of(observed_spectra([(flat(1), 1.1, -0.7)], 0), Sky.on(GRID))
    place, cosine = best_place(data, np.ones(len(data.sky.frequencies), complex))
    assert place == pytest.approx([1.1, -0.7], abs=0.12) and cosine > 0.9
    assert data.used == len(data.phases) + len(data.sky.observations.vis2)


def test_phases_of_the_other_sign_go_against_the_closure_phases():
    observations = observed_spectra(turning_ring())
    assert agreement_with_closures(observations) > 5
    observations.visphi["value"] *= -1
    assert agreement_with_closures(observations) < -5
    assert abs(agreement_with_closures(observed_spectra([(flat(1), 0, 0)]))) < 3


def test_a_narrow_line_keeps_its_channels_and_a_smooth_change_costs_few():
    channels, rng = np.linspace(2e-6, 2.4e-6, 200), np.random.default_rng(3)
    noise, sizes = rng.normal(size=(30, 200)), rng.normal(size=(30, 1))

    def knots(change):
        return np.searchsorted(channels, Spectra(channels, noise + sizes * change, np.ones(noise.shape)).knots())

    places = np.arange(200)
    assert len(knots(0)) == 1 and list(knots(places / 20)) == [0, 199]
    assert 3 <= len(knots(6 * np.sin(places / 50))) <= 10
    assert list(knots(20 * (places == 70))) == [0, 69, 70, 71, 199]
    noise[3, 50] = 60
    assert len(knots(0)) == 1


def test_nights_that_differ_a_little_share_their_channels():
    one, other = (observed_spectra([(flat(1), 0, 0)], waves=WAVES + shift) for shift in (0, 1e-10))
    other.vis2["instrument"] = 1
    np.testing.assert_allclose(channels_of(replace(one, vis2=np.concatenate([one.vis2, other.vis2]))), WAVES + 5e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lines_maps_have_its_equivalent_width_and_its_velocities(sign):
    waves = WAVES.mean() * (1 + np.linspace(-500, 500, 41) / 299_792)
    light = np.ones((41, 1, 3)) * np.linspace(1, 1.05, 41)[:, None, None]
    light[:, 0, 0] += sign * line(0.6, -90, 3e-10)(waves)
    light[:, 0, 2] += sign * line(0.6, 90, 3e-10)(waves)
    totals = light.sum(axis=(1, 2))
    found = Line.strongest(waves, totals)
    flux, velocity = found.maps(waves, totals, light / totals[:, None, None])
    width = sign * 0.6 / 3.075 * 3e-10 / waves.mean() * 299_792 * (2 * np.pi) ** 0.5
    np.testing.assert_allclose(flux[0], [width, 0, width], atol=0.04 * abs(width))
    np.testing.assert_allclose(velocity[0], [-90, np.nan, 90], atol=4)
    assert Line.strongest(waves, np.linspace(1, 1.3, 41)) is None


def test_a_flux_in_a_gap_of_the_fringes_belongs_to_no_channel():
    observations, kept = observed_spectra(turning_ring(), noise=0), [0, 1, 2, 6, 7, 8]
    values = observations.spectrum["value"][kept]
    np.testing.assert_allclose(
        TotalSpectrum.of(observations, WAVES[kept]).values, values / np.median(values), rtol=1e-3
    )
