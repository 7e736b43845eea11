"""Correlated fluxes, the choice between tables, links between them, and what is present and unused."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from common import call
from spectral import (
    as_correlated_fluxes,
    flat,
    observed_spectra,
    turning_ring,
    with_correlations,
    with_tellurics,
    without_polynomial,
)

import distoi
from distoi.inference.cubes.phase_checks import agreement_with_closures
from distoi.inference.cubes.total_spectrum import TotalSpectrum
from distoi.inference.likelihood.baseline_phases import BaselinePhases
from distoi.oifits.channels import channels_of
from distoi.oifits.correlations import Correlations
from distoi.oifits.observations import Target
from distoi.oifits.ordering import in_standard_order
from distoi.oifits.selection import select
from distoi.oifits.write import to_hdus

PAIR, BAND = [(flat(0.8), 0, 0), (flat(0.2), 3, -2)], np.linspace(2e-6, 2.4e-6, 4)
OF_STARS = {"samples": 0, "extended": False, "smearing": False, "quiet": True, "workers": 1}


def pair(**options):
    return to_hdus(observed_spectra(PAIR, waves=BAND, **options))


def read(*files, **selection):
    """With all that is said of them."""
    for number, hdus in enumerate(files):
        fits.HDUList(list(hdus)).writeto(f"{number}.oifits", overwrite=True, output_verify="ignore")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        data = distoi.read_oifits([f"{number}.oifits" for number in range(len(files))], **selection)
    return data, " ".join([*(str(one.message) for one in said), *data.assumed])


@pytest.mark.parametrize("later", [0.1, 200])
def test_each_night_and_exposure_is_divided_by_its_own_total(later):
    nights = [as_correlated_fluxes(pair(noise=0, snapshots=1), *own) for own in ((10, 0), (6, later))]
    data, said = read(*nights)
    np.testing.assert_allclose(
        data.vis2["value"], np.tile(read(pair(noise=0, snapshots=1))[0].vis2["value"], 2), rtol=1e-6
    )
    assert not said


def in_counts(hdus):
    hdus["OI_FLUX"].header["CALSTAT"], hdus["OI_FLUX"].columns["FLUXDATA"].unit = "U", "ADU"
    hdus["OI_FLUX"].data["FLUXDATA"] *= 1.5 * np.array([1, 2, 2.5, 1])
    return [hdus]


def of_another_night(hdus):
    hdus["OI_FLUX"].data["MJD"] += 100
    hdus["OI_FLUX"].data["FLUXDATA"] *= 1.5
    return [hdus]


def beside_a_fainter_night_without_total(hdus):
    return [hdus, [hdu for hdu in as_correlated_fluxes(pair(snapshots=1), 6, 200) if hdu.name != "OI_FLUX"]]


@pytest.mark.parametrize("spoil", [in_counts, of_another_night, beside_a_fainter_night_without_total])
def test_an_unknown_scale_is_fitted_and_said_to_be(spoil):
    data, said = read(*spoil(as_correlated_fluxes(pair())))
    found = distoi.image(data, **OF_STARS).summary()
    assert [(one["kind"], round(one["flux"], 2)) for one in found["components"]] == [("star", 0.8), ("companion", 0.2)]
    assert found["chi2_vis2"] < 1.5 and "scale is unknown" in said
    assert any("scale was fitted" in one["text"] for one in found["findings"])


def test_epochs_have_their_scales_fitted_too():
    data, _ = read(*beside_a_fainter_night_without_total(as_correlated_fluxes(pair())))
    found = distoi.image(data, epochs=True, **OF_STARS).summary()
    assert found["chi2_vis2"] < 1.5 and not found["changing"]


def test_the_scale_of_a_resolved_star_comes_from_its_shape():
    hdus = as_correlated_fluxes(pair())
    table, waves = hdus["OI_VIS"].data, hdus["OI_WAVELENGTH"].data["EFF_WAVE"]
    frequencies = np.hypot(table["UCOORD"], table["VCOORD"])[:, None] / waves * 4.848e-9
    table["VISAMP"] = 7 * np.exp(-((np.pi * 2.5 * frequencies) ** 2) / (4 * np.log(2)))
    data, _ = read([hdu for hdu in hdus if hdu.name not in ("OI_FLUX", "OI_T3")], baselines="45..")
    assert data.visamp["value"].max() < 0.85 * 7
    (found,) = distoi.image(data, model="gaussian", samples=0, smearing=False, quiet=True).summary()["components"]
    assert found["diameter"] == pytest.approx(2.5, rel=0.02)


def test_of_two_tables_that_say_the_same_the_better_is_used_and_visamp_is_obeyed(capsys):
    hdus = pair()
    assert not read(hdus)[0].vis2["is_derived"].any() and read(hdus, visamp="absolute")[0].vis2["is_derived"].all()
    data, said = read(noisy(hdus))
    assert len(data.vis2) == 120 and data.vis2["error"].max() < 0.01 and "OI_VIS is used in their place" in said
    assert json.loads(call(capsys, "inspect", "0.oifits", "--json")[1])["vis2"] == 120
    assert read(hdus, visamp="none")[0].vis2["error"].min() == 3


def noisy(hdus, table="OI_VIS2", column="VIS2DATA", error="VIS2ERR", size=3):
    hdus[table].data[column] += np.random.default_rng(0).normal(0, size, hdus[table].data[column].shape)
    hdus[table].data[error] = size
    return hdus


def test_each_band_of_one_instrument_keeps_its_own_better_table():
    data, _ = read(pair(), noisy(to_hdus(observed_spectra(PAIR, waves=4 * BAND))))
    assert len(data.vis2) == 240 and (data.vis2["is_derived"] == (data.vis2["wavelength"] > 5e-6)).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_absolute_phases_replace_noisy_closure_phases_only_if_they_have_their_sign(sign):
    hdus = noisy(pair(terms=0), "OI_T3", "T3PHI", "T3PHIERR", 30)
    hdus["OI_VIS"].data["VISPHI"] *= sign
    assert read(hdus)[0].t3["is_derived"].any() == (sign > 0)


def test_a_floor_holds_for_points_that_are_derived_anew():
    data = select(read(noisy(pair()), vis2_floor=0.05)[0], {"visphi": "none"})
    assert len(data.vis2) == 120 and set(data.vis2["error"]) == {0.05}


def test_a_tellurics_table_of_zeros_is_told_and_costs_no_flux():
    data, said = read(with_tellurics(pair(), np.zeros(4)))
    assert "no TELLURICS table gives" in said and len(TotalSpectrum.of(data, channels_of(data)).values) == 4


def test_amplitudes_that_claim_small_errors_and_say_something_else_are_not_used():
    hdus = pair()
    hdus["OI_VIS"].data["VISAMP"] = np.linspace(0.2, 0.3, 30)[:, None]
    hdus["OI_VIS"].data["VISAMPERR"] = 1e-5
    assert not read(hdus)[0].vis2["is_derived"].any()


@pytest.mark.parametrize(
    ("name", "link", "applied", "words"),
    [
        ("C1", "C1", 180, ""),
        ("C1", "c1", 180, "that of 'C1'"),
        ("C1", "", 180, "that of"),
        ("C1", "C2", 0, "no OI_CORR"),
    ],
)
def test_correlations_are_applied_or_the_broken_link_is_told(name, link, applied, words):
    data, said = read(with_correlations(pair(), name, link)[0])
    assert data.summary()["correlations_in_use"] == applied and words in said and bool(said) == bool(words)
    assert ("OI_CORR" in data.unused) == (not applied)


def test_correlations_in_another_letter_case_widen_a_companions_error_alike():
    files = pair(), with_correlations(pair())[0], with_correlations(pair(), "C1", "c1")[0]
    plain, right, found = (
        distoi.image(read(one)[0], robust=False, **OF_STARS).summary()["components"][1]["flux_error"] for one in files
    )
    assert found == right > 1.1 * plain


def test_detection_limits_allow_for_the_field_of_view():
    limits = []
    for size, kind in ((0, "FWHM"), (0.06, "FWHM"), (0.02, "RADIUS")):
        hdus = to_hdus(observed_spectra([(flat(1), 0, 0)], waves=BAND))
        hdus["OI_ARRAY"].data["FOV"], hdus["OI_ARRAY"].data["FOVTYPE"] = size, kind
        found = distoi.image(read(hdus)[0], **OF_STARS).summary()["limits"]
        limits.append({one["separation"]: one["flux"] for one in found})
    whole, fibre, stop = limits
    assert max(stop) <= 20 < 30 < max(whole) and stop.items() <= whole.items()
    assert fibre == pytest.approx({at: whole[at] * np.exp(4 * np.log(2) * (at / 60) ** 2) for at in fibre})


@pytest.mark.parametrize(("stated", "terms"), [(5, 6), (1.0, 2), (0, 1), ("2", 3), (-1, 2), (1.5, 2)])
def test_phiorder_is_read_as_it_is_or_told(stated, terms):
    waves = np.linspace(2.163e-6, 2.169e-6, 30)
    hdus = to_hdus(observed_spectra(turning_ring(), 0, 1, 0, waves))
    whole = hdus["OI_VIS"].data["VISPHI"].copy()
    hdus["OI_VIS"].data["VISPHI"] = without_polynomial(whole, waves, terms)
    hdus["OI_VIS"].header.update(PHITYP="differential", PHIORDER=stated)
    data, said = read(hdus)
    assert set(data.visphi["form"]) == {terms} and ("PHIORDER is" in said) == (stated in (-1, 1.5))
    left = BaselinePhases(data, np.arange(whole.size)).differences(np.exp(1j * np.radians(whole.ravel())))
    assert np.abs(left).max() < 1e-3


def test_the_sign_of_the_phases_is_checked_though_their_table_is_minutes_later():
    data, turn = observed_spectra(turning_ring()), 2 * np.pi * 8 / 1440
    data.visphi["mjd"] += 8 / 1440
    data.visphi["legs"] = data.visphi["legs"] @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    data.visphi["value"] *= -1
    assert agreement_with_closures(data) < -5


def test_inspect_names_the_columns_and_the_images_that_it_passes_over(capsys):
    hdus = pair()
    hdus["OI_VIS"] = fits.BinTableHDU.from_columns(
        hdus["OI_VIS"].columns + fits.Column("RVIS", "4D", array=np.ones((30, 4))), hdus["OI_VIS"].header
    )
    hdus["OI_VIS2"].header["ARRNAME"], hdus["OI_VIS2"].data["STA_INDEX"][0, 0] = "elsewhere", 77
    said = read(with_tellurics(hdus, np.ones(4)) + [fits.ImageHDU(np.ones((2, 2)), name="PREVIEW")])[1]
    assert "no OI_ARRAY table has ARRNAME 'elsewhere'" in said and "lacks some of the stations" in said
    unread = json.loads(call(capsys, "inspect", "0.oifits", "--json")[1])["unread_columns"]
    assert "RVIS" in unread["OI_VIS"] and "VISPHI" not in unread["OI_VIS"] and unread["images"] == ["PREVIEW"]
    assert "OI_VIS: TIME, INT_TIME, RVIS" in call(capsys, "inspect", "0.oifits")[1]


@pytest.mark.parametrize("name", ["HD 1, A", "V* R [Car]", "a;b"])
def test_a_target_with_an_odd_name_can_be_chosen_and_names_can_be_joined(name):
    data = observed_spectra(PAIR, waves=BAND)
    files = [to_hdus(replace(data, targets=(Target(one, ra, 5),))) for one, ra in ((name, 10), ("HD 1", 20))]
    files[1]["OI_VIS2"].data["MJD"] += 1
    assert read(*files, target=name)[0].only_target().name == name
    with pytest.raises(distoi.InputError, match="joined by commas"):
        read(*files)[0].only_target()


# Each with its number of janskys, as a function of the wavelength in metres.
FLUX_UNITS = {
    "Jy": lambda waves: 1,
    "JANSKY": lambda waves: 1,
    "mJy": lambda waves: 1e-3,
    "W.m-2.Hz-1": lambda waves: 1e26,
    "W/m2/micron": lambda waves: 1e32 * waves**2 / 299_792_458,
    "1e-17 ERG/S/CM2/A": lambda waves: 1e16 * waves**2 / 299_792_458,
}


def respelled(table, rows, rng):
    """Those rows, in other units and another letter case."""
    table, waves = fits.BinTableHDU(table.data[rows].copy(), table.header.copy()), BAND.astype("f4").astype(float)
    for column in {"VISAMP", "VISAMPERR", "FLUXDATA", "FLUXERR"} & set(table.columns.names):
        table.columns[column].unit = unit = str(rng.choice(list(FLUX_UNITS)))
        table.data[column] /= FLUX_UNITS[unit](waves)
    for column in ("VISPHI", "VISPHIERR") if table.name == "OI_VIS" and rng.random() < 0.5 else ():
        table.columns[column].unit, table.data[column] = "RAD", np.radians(table.data[column])
    for keyword in ("INSNAME", "ARRNAME", "CORRNAME", "AMPTYP", "PHITYP", "CALSTAT", "EXTNAME"):
        if keyword in table.header:
            table.header[keyword] = rng.choice([str.lower, str.upper, str.title])(table.header[keyword])
    return table


def two_instruments():
    """One with correlated fluxes and tellurics, and one with correlated errors."""
    fluxes, squares = with_tellurics(as_correlated_fluxes(pair()), [1, 0.9, 1, 1]), with_correlations(pair())[0]
    fluxes["OI_FLUX"].data["FLUXDATA"][:, 1] *= 0.9
    fluxes["OI_VIS"].data["VISAMP"][:, 1] *= 0.9
    for table in squares[3:]:
        table.header["INSNAME"] = "other"
        if "MJD" in table.columns.names:
            table.data["MJD"] += 3
    return fluxes, squares


def as_fitted(data):
    data = in_standard_order(data)
    columns = [one[name] for one in (data.vis2, data.t3, data.visphi) for name in ("value", "error", "form", "mjd")]
    matrix = Correlations.among(data.vis2, data.correlations).matrix.toarray()
    return [*columns, matrix, TotalSpectrum.of(data, channels_of(data)).values]


@pytest.mark.parametrize("seed", range(8))
def test_other_units_letter_case_order_and_files_give_the_same_observation(seed):
    rng, files = np.random.default_rng(seed), []
    for hdus in two_instruments():
        parts = [[], [], []]
        for table in hdus[1:]:
            rows = np.arange(len(table.data))
            is_data = table.name in ("OI_VIS2", "OI_T3", "OI_VIS", "OI_FLUX")
            shares = rng.integers(3, size=len(rows))
            for number, part in enumerate(parts):
                if len(own := rng.permutation(rows[shares == number]) if is_data else rows):
                    part.append(respelled(table, own, rng))
        files += [[hdus[0], *(part[at] for at in rng.permutation(len(part)))] for part in parts]
    odd, clean = read(*(files[at] for at in rng.permutation(6)))[0], read(*two_instruments())[0]
    for found, expected in zip(as_fitted(odd), as_fitted(clean), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    if not seed:
        one, other = (distoi.image(data, **OF_STARS).summary()["components"][1] for data in (odd, clean))
        for name in ("flux", "flux_error", "east", "north"):
            assert one[name] == pytest.approx(other[name], rel=1e-3)
