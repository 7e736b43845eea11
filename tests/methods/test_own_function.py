"""A user's own function, called from Python."""

import functools
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from common import ROOT, call

import distoi
from distoi.methods.own.live_function import live_checksum

TRUTH = distoi.load_image("eta_carinae", (8, 6))
GRID = distoi.simulate(TRUTH, ratio=3, width=0.5)
EXAMPLE = f"{ROOT / 'examples/solver.py'}:solve"


def given(data, **settings):
    seen = []
    distoi.reconstruct(data, lambda data: seen.append(data) or np.ones(data.shape), **settings)
    return seen[0]


def test_on_a_grid_the_forward_model_is_the_triple_product():
    data = given(GRID)
    products = np.fft.fft2(TRUTH).ravel()[data.source.triplets].prod(axis=1)
    np.testing.assert_allclose(data.forward(TRUTH), np.concatenate([products.real, products.imag]), atol=1e-12)
    chi2 = np.sum(((data.forward(TRUTH) - data.values) / data.errors) ** 2)
    assert data.misfit(TRUTH)[0] == pytest.approx(chi2) and 0.8 < chi2 / len(data.values) < 1.2
    assert (data.shape, data.pixel, data.fixes_position) == ((8, 6), None, True)


def test_on_the_sky_the_forward_model_is_the_direct_sum(binary):
    data = given(binary, size="8x6", pixel=0.5)
    north, east = (np.arange(8) - 4) * 0.5, (3 - np.arange(6)) * 0.5

    def visibility(uv):
        turns = uv[..., 0, None, None] * east + uv[..., 1, None, None] * north[:, None]
        return (TRUTH * np.exp(-2j * np.pi * turns)).sum(axis=(-2, -1))

    vis2, phases = np.split(data.forward(TRUTH), [len(binary.vis2)])
    np.testing.assert_allclose(vis2, abs(visibility(data.source.vis2_frequencies)) ** 2, atol=1e-5)
    assert np.abs(np.angle(visibility(binary.t3_frequencies).prod(axis=1) * np.exp(-1j * phases))).max() < 1e-3
    np.testing.assert_allclose(data.errors[len(vis2) :], np.radians(binary.t3["error"]))
    assert (data.pixel, data.fixes_position) == (0.5, False)


@pytest.mark.parametrize("on_sky", [False, True])
def test_the_gradient_is_that_of_chi2(binary, on_sky):
    data = given(binary, size="8x6", pixel=0.5) if on_sky else given(GRID)
    step = 1e-7 * np.random.default_rng(0).normal(size=TRUTH.shape)
    change = (data.misfit(TRUTH + step)[0] - data.misfit(TRUTH - step)[0]) / 2
    assert change == pytest.approx(np.sum(data.misfit(TRUTH)[1] * step), rel=1e-4)


def test_what_the_function_changes_stays_its_own():
    data, before = given(GRID), GRID.values.copy()
    expected = data.forward(TRUTH)
    data.values[:], data.errors[:], data.source.values[:] = 0, 0, 0
    np.testing.assert_array_equal(GRID.values, before)
    np.testing.assert_array_equal(data.forward(TRUTH), expected)


def test_the_example_is_short_and_makes_an_image(capsys):
    assert len((ROOT / "examples/solver.py").read_text().splitlines()) <= 20
    truth = distoi.load_image("eta_carinae", 16)
    assert distoi.snr(distoi.reconstruct(distoi.simulate(truth, 1), EXAMPLE, damping=1).image, truth) > 15
    call(capsys, "simulate", "m51", "--output", "a.oifits", "--size", 16)
    flags = ("--size", 16, "--fov", 5, "--method", EXAMPLE, "--set", "steps=20", "--bootstrap", 2)
    assert call(capsys, "image", "a.oifits", "--output", "a.fits", *flags)[0] == 0
    assert fits.getval("a.fits", "DISTOI STEPS") == 20 and fits.getdata("a.fits", "STDDEV").any()


def test_options_reach_it_as_it_spells_and_types_them():
    def solve(data, *, seed, maxIter=3, rate=0.5, mask=None, weights=(1, 2), kernel=TRUTH, preset="a"):
        return distoi.Result(
            np.ones(data.shape), 2, maxIter, details={"got": (seed, maxIter, rate, mask, weights, preset)}
        )

    result = distoi.reconstruct(GRID, solve, seed=4, maxIter=7.0, rate=1, mask=TRUTH, preset="default")
    assert repr(result.details["got"]) == repr((4, 7, 1.0, TRUTH, (1, 2), "default"))
    assert result.image.sum() == pytest.approx(1) and result.outcome == "returned"
    with pytest.raises(distoi.InputError, match="unknown setting 'rat'. Did you mean 'rate'"):
        distoi.reconstruct(GRID, solve, rat=1)


@pytest.mark.parametrize(
    ("text", "use", "message"),
    [
        ("def solve(data): pass", "mine.py:slove", "mine.py has no function 'slove'. Did you mean 'solve'"),
        ("", "mine.py", "must end in the name of a function"),
        ("", "gone.py:solve", "gone.py: cannot be read"),
        ("", "mine:solve", 'For a file, write "mine.py"'),
        ("def solve(data:\n", "mine.py:solve", 'SyntaxError.*\n  File "mine.py", line 1'),
        ("x = 1\n1 / 0", "mine.py:solve", 'ZeroDivisionError.*\n  File "mine.py", line 2, in <module>\n    1 / 0$'),
        ("import absent", "mine.py:solve", "Install what is missing"),
        ("raise SystemExit", "mine.py:solve", "__main__"),
        ("def solve(): pass", "mine.py:solve", "must take the data first"),
        ("def solve(data, rate): pass", "mine.py:solve", "'rate' is missing"),
        ("def solve(data, a=1, A=2): pass", "mine.py:solve", "letter case"),
    ],
)
def test_code_that_cannot_be_used_is_refused_with_the_reason(text, use, message, monkeypatch):
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    Path("mine.py").write_text(text)
    with pytest.raises(distoi.InputError, match=message):
        distoi.reconstruct(GRID, use)


NOTEBOOK = """
import dataclasses, functools, numpy as np
SCALE, NAMES, TABLE = 2, {"a", "b", "c"}, np.arange(3)
@dataclasses.dataclass
class Step:
    length: float = 0.25
    _hidden = 11
    @property
    def twice(self): return 2 * self.length
@functools.cache
def helper(n): return helper(n - 1) if n else SCALE + 7
STEP = Step(0.5)
def solve(data, rate=0.1): return [helper(1) * STEP.twice * TABLE for _ in NAMES]
"""


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("def solve", "twice = 3\n# a remark\ndef solve", False),
        *((old, new, True) for old, new in [("= 2,", "= 3,"), ('"c"', '"d"'), ("(3)", "(4)"), ("+ 7", "- 7")]),
        *((old, new, True) for old, new in [("(0.5)", "(0.6)"), ("2 * self", "3 * self"), ("=0.1", "=0.2")]),
        ("= 11", "= 12", True),
        ("STEP = ", "helper.__wrapped__.gain = 2\nSTEP = ", True),
    ],
)
def test_a_notebooks_checksum_follows_what_the_function_names_and_nothing_else(old, new, changes):
    def checksum(text):
        exec(text, scope := {"__name__": "__main__"})
        return live_checksum(functools.partial(scope["solve"]))

    assert old in NOTEBOOK and (checksum(NOTEBOOK.replace(old, new)) != checksum(NOTEBOOK)) == changes
