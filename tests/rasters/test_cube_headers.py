"""FITS cubes and images by the keywords of the WCS standard."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from common import call, write_sweep

import distoi
from distoi.rasters.fits_geometry import pixel_steps
from distoi.rasters.on_sky import place_on_sky
from distoi.rasters.true_cubes import MOST_PLANES, true_cube

LIGHT, PLANCK_IN_EV, REST = 299_792_458, 4.135667696e-15, 2.166e-6
PLANES = 1 + np.random.default_rng(0).random((4, 5, 6))
STEPS = np.arange(4)
EVEN, SPEEDS = 2.165e-6 + 4e-10 * STEPS, (-3e5 + 2e5 * STEPS) / LIGHT
SKY = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CUNIT1": "mas", "CUNIT2": "mas", "CDELT1": -0.5, "CDELT2": 0.5}


def axis(ctype, unit, start, step, number=3, **more):
    cards = {"CTYPE": ctype, "CUNIT": unit, "CRVAL": start, "CDELT": step, "CRPIX": 1}
    return {f"{key}{number}": value for key, value in cards.items() if value is not None} | more


def read(cards, pixels=PLANES, tables=(), size="auto"):
    """The cube, and all that was said."""
    fits.HDUList([fits.PrimaryHDU(pixels, fits.Header(cards)), *tables]).writeto("a.fits", overwrite=True)
    with warnings.catch_warnings(record=True, action="always") as said:
        return true_cube("a.fits", size, Path()), " ".join(str(one.message) for one in said)


def lookup(values, unit):
    column = fits.Column("AT", "4D", unit, dim="(1,4)", array=np.reshape(values, (1, 4, 1)))
    return [fits.BinTableHDU.from_columns([column], name="WCS-TAB")]


@pytest.mark.parametrize(
    ("cards", "expected", "words"),
    [
        *(
            (axis(ctype, "microns", 2.165, 4e-4), EVEN, "")
            for ctype in ("WAVE", None, "LINEAR", "Wavelength", "lambda")
        ),
        (axis("WAVE", None, 2.165, 4e-4), EVEN, "taken as µm"),
        (axis("WAVE", "NM", "2165", 2, PC3_3=0.2), EVEN, ""),
        (axis("WAVE", "Angstroms", 21650, None, CD3_3=4), EVEN, ""),
        (axis("WAVE", "um", 2.165, 1, PC003003=4e-4), EVEN, ""),
        (axis("WAVE", "um", 2.165, 4e-4, CD1_1=-0.5, CD2_2=0.5), EVEN, ""),
        (axis("WAVE", "um", 2.165, 4e-4, SPECSYS="BARYCENT"), EVEN, "SPECSYS is BARYCENT"),
        ({"CTYPE3": "WAVE", "CUNIT3": "um", "CRVAL3": 2.1646, "CDELT3": 4e-4}, EVEN, "no CRPIX3"),
        ({"CUNIT3": "um", "CRVAL3": 2.165, "CDELT3": 4e-4}, EVEN, "no CRPIX3"),
        (axis("WAVE-LOG", "microns", 2, 0.1), 2e-6 * np.exp(0.05 * STEPS), ""),
        (axis("FREQ", "GHZ", 140e3, -1e3), LIGHT / (140e12 - 1e12 * STEPS), ""),
        (axis("WAVN", "cm-1", 4600, -10), 0.01 / (4600 - 10 * STEPS), ""),
        (axis("WAVENUMBER", "1/cm", 4600, -10), 0.01 / (4600 - 10 * STEPS), ""),
        (axis("ENER", "eV", 0.6, -0.01), PLANCK_IN_EV * LIGHT / (0.6 - 0.01 * STEPS), ""),
        (axis("VOPT", "KM/S", -300, 200, RESTFRQ=LIGHT / REST), REST * (1 + SPEEDS), ""),
        (axis("VRAD", "km/s", -300, 200, RESTWAV=REST), REST / (1 - SPEEDS), ""),
        (axis("VELO", None, -3e5, 2e5, RESTWAV=REST), REST * np.sqrt((1 + SPEEDS) / (1 - SPEEDS)), "as m/s"),
        (axis("VELO-LSR", "km/s", -300, 200, RESTFREQ=LIGHT / REST, VELREF=257), REST / (1 - SPEEDS), ""),
        (axis("ZOPT", None, 0, 0.01, RESTFRQ=LIGHT / REST), REST * (1 + 0.01 * STEPS), ""),
    ],
    ids=lambda value: " ".join(map(str, value.values())) if isinstance(value, dict) else "",
)
def test_each_kind_of_spectral_axis_gives_its_wavelengths(cards, expected, words):
    cube, said = read(SKY | cards)
    np.testing.assert_allclose(cube.wavelengths, expected, rtol=1e-7)  # wcslib's electronvolt is 8e-8 from today's
    np.testing.assert_allclose(cube.planes, PLANES)
    assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize(
    ("cards", "tables"),
    [
        (axis("AWAV", "Angstrom", 21650, 4), []),
        (axis("AWAV", None, 2.165, 4e-4), []),
        (axis("AWAV-LOG", "nm", 2165, 0.4), []),
        (axis("AWAV-TAB", "um", 1, 1, PS3_0="WCS-TAB", PS3_1="AT"), lookup(1e6 * EVEN, "um")),
        (axis("AWAV-TAB", None, 1, 1, PS3_0="WCS-TAB", PS3_1="AT"), lookup(1e9 * EVEN, "nm")),
    ],
)
def test_wavelengths_in_air_are_turned_to_vacuum(cards, tables):
    wavelengths = read(SKY | cards, tables=tables)[0].wavelengths
    np.testing.assert_allclose(1e6 * wavelengths, 2.165591 + 4.001e-4 * STEPS, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("ctype", "unit", "values"), [("WAVE", "nm", 1e9 * EVEN), ("FREQ", "GHz", LIGHT / EVEN / 1e9)])
def test_an_axis_may_be_looked_up_in_a_table(ctype, unit, values):
    cards = axis(f"{ctype}-TAB", unit, 1, 1, PS3_0="WCS-TAB", PS3_1="AT")
    np.testing.assert_allclose(read(SKY | cards, tables=lookup(values, unit))[0].wavelengths, EVEN)


def test_a_table_of_wavelengths_and_fluxes_comes_first_and_a_conflict_is_said():
    columns = [fits.Column("eff_wave", "D", "m", array=EVEN), fits.Column("flux", "D", array=1 + STEPS)]
    for start, words in ((2.165, ""), (2.2, "disagree")):
        cube, said = read(SKY | axis("WAVE", "um", start, 4e-4), tables=[fits.BinTableHDU.from_columns(columns)])
        np.testing.assert_allclose(cube.wavelengths, EVEN)
        np.testing.assert_allclose(cube.planes, PLANES * (1 + STEPS)[:, None, None])
        assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize("order", ["wxy", "xwy", "ywx", "xysw", "xyws", "sxyw", "wsyx"])
def test_the_axes_may_stand_in_any_order(order):
    kinds = {"x": ("RA---SIN", "mas", 0, -0.5), "y": ("DEC--SIN", "mas", 0, 0.5), "w": ("WAVE", "um", 2.165, 4e-4)}
    kinds["s"] = "STOKES", None, 1, 1
    cards = {}
    for number, letter in enumerate(order, 1):
        cards |= axis(*kinds[letter], number) | ({f"CRPIX{number}": 3} if letter in "xy" else {})
    cube, said = read(cards, np.einsum(f"swyx->{order[::-1]}", PLANES[None]))
    np.testing.assert_allclose(cube.planes, PLANES)
    np.testing.assert_allclose(cube.wavelengths, EVEN)
    assert (cube.placed.width, cube.placed.unit, said) == (3, "mas", "")


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({}, "4 planes, and no wavelengths"),
        (axis("STOKES", None, 1, 1), "is STOKES, and not spectral"),
        (axis("VRAD", "km/s", 0, 10), "rest wavelength"),
        (axis("VOPT", "km/s", 0, 10, RESTWAV=2.166), "RESTWAV in metres"),
        (axis("VOPT", "km/s", 0, 10, RESTWAV=REST, RESTFRQ=1e14), "different lines"),
        (axis("WAVE", "furlongs", 2, 0.1), "'furlongs', which is no length"),
        (axis("WAVE", "um", 2, 0.1, PC3_1=0.01), "PC3_1 mixes"),
        (axis("WAVE-TAB", "um", 1, 1, PS3_0="ABSENT", PS3_1="AT"), "gives no wavelengths"),
    ],
    ids=str,
)
def test_an_axis_that_gives_no_wavelengths_is_refused(cards, words):
    with pytest.raises(distoi.InputError, match=f"a.fits.*{words}"):
        read(SKY | cards)


def test_a_cube_past_a_limit_is_refused_before_its_pixels_are_read(capsys):
    cards = fits.Header(axis("WAVE", "um", 1.5, 1e-5))
    fits.writeto("long.fits", np.zeros((30_000, 2, 2), np.uint8), cards)
    fits.writeto("wide.fits", np.zeros((65, 2, 2), np.uint8), cards)
    assert call(capsys, "simulate", "m51", "--size", 4, "--output", "like.oifits")[0] == 0
    sweep = write_sweep(image="long.fits", like="like.oifits", ratio=None, method="auto")
    for arguments, limit in (
        (["simulate", "long.fits", "--fov", 5, "--output", "a.oifits"], MOST_PLANES),
        (["simulate", "wide.fits", "--size", 1024, "--output", "a.oifits"], 8192**2),
        (["submit", sweep, "--dry-run"], MOST_PLANES),
    ):
        status, _, error = call(capsys, *arguments)
        assert status == 2 and f"the limit is {limit:,}" in error


@pytest.mark.parametrize(
    "cards", [{"LONPOLE": 150}, {"PV1_3": 90}, {"LONPOLE": 180, "LATPOLE": 20}, {"CROTA2": 20, "LONPOLE": 0}], ids=str
)
def test_the_projections_own_turn_is_applied(cards):
    sky = SKY | {"CUNIT1": "deg", "CUNIT2": "deg", "CDELT1": -1e-4, "CDELT2": 1e-4, "CRVAL1": 30, "CRVAL2": 20}
    header = fits.PrimaryHDU(PLANES[0], fits.Header(sky | {"CRPIX1": 3, "CRPIX2": 3} | cards)).header
    middle, *beside = WCS(header).pixel_to_world([2, 3, 2], [2, 2, 3])
    expected = [[offset.deg for offset in middle.spherical_offsets_to(one)] for one in beside]
    np.testing.assert_allclose(pixel_steps("a.fits", header)[0], np.transpose(expected), atol=1e-9)


def said_of_image(cards):
    fits.writeto("a.fits", PLANES[0], fits.Header(cards))
    with warnings.catch_warnings(record=True, action="always") as said:
        place_on_sky("a.fits", "auto", Path())
    return " ".join(str(one.message) for one in said)


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"CRPIX1": 4, "CRPIX2": 3, "RADESYS": "FK5", "EQUINOX": 2000}, ""),
        ({"CRPIX1": 1}, "CRPIX1 is not at its middle"),
        ({"RADESYS": "FK4"}, "equinox 1950"),
        ({"A_ORDER": 2}, "A_ORDER makes its pixels uneven"),
        ({"CTYPE1": "SLON-TAN", "CTYPE2": "SLAT-TAN"}, "taken as East and North"),
        ({"CTYPE1": "X", "CTYPE2": "Y", "CDELT1": 0.5}, "rise to the East"),
        ({"CUNIT2": "pc"}, "both were taken as 'mas'"),
        ({"PC1_1": 1, "CROTA2": 30}, "the matrix was taken"),
        ({"CROTA1": 10, "CROTA2": 90}, "CROTA2 was taken"),
    ],
    ids=str,
)
def test_what_is_assumed_of_an_images_header_is_said(cards, words):
    said = said_of_image(SKY | cards)
    assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize(("cards", "words"), [({"CTYPE2": "VRAD"}, "no direction"), ({"CD1_1": -0.5}, "no size")])
def test_a_header_that_describes_no_sky_is_refused(cards, words):
    with pytest.raises(distoi.InputError, match=words):
        said_of_image(SKY | cards)
