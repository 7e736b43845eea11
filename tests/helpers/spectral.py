"""Observations of point sources with spectra, by a literal sum, with OI_VIS and OI_FLUX."""

import dataclasses

import numpy as np
from astropy.io import fits
from skies import MAS

from distoi.oifits.observations import ABSOLUTE
from distoi.simulator.observing import simple_array

WAVES = np.linspace(2.163e-6, 2.169e-6, 9)
#: For a cube's `Ties`.
FEW_STEPS = {"MOST_STEPS": 1, "FITTED_FOLDS": 1, "FIRST_WEIGHT": 0.3, "STRONG_WEIGHT": 1, "STRONG_TIE": 10}
FEW_STEPS |= {"FIRST_STOP": (1e-3, 150), "STOP": (1e-3, 30), "LAST_STOP": (1e-3, 200)}


def literal_visibilities(sources, legs, wavelengths):
    """Of (spectrum, East, North) sources, where a spectrum is a function of the wavelength."""
    fluxes = np.array([spectrum(wavelengths) * np.ones(len(wavelengths)) for spectrum, *_ in sources])
    cycles = MAS * np.array([place for _, *place in sources]) @ (legs / wavelengths[:, None]).T
    return np.sum(fluxes * np.exp(-2j * np.pi * cycles), axis=0) / fluxes.sum(axis=0)


def without_polynomial(degrees, wavelengths, terms):
    """[row, channel], less its best polynomial in wavenumber."""
    powers = np.vander((1 / wavelengths - np.mean(1 / wavelengths)) * wavelengths.mean(), terms)
    unwrapped = np.unwrap(degrees, period=360)
    return unwrapped - unwrapped @ np.linalg.pinv(powers).T @ powers.T if terms else degrees


def observed_spectra(sources, terms=2, snapshots=2, noise=1, waves=WAVES):
    """The baselines' phases lose so many terms, and are absolute with none."""
    data, rng = simple_array("star", snapshots, wavelengths=waves), np.random.default_rng(0)
    vis2, t3 = data.vis2.copy(), data.t3.copy()
    seen = literal_visibilities(sources, vis2["legs"][:, 0], vis2["wavelength"])
    first, second = t3["legs"].transpose(1, 0, 2)
    sides = (literal_visibilities(sources, legs, t3["wavelength"]) for legs in (first, second, -first - second))
    visphi, spectrum = vis2.copy(), vis2[: len(waves)].copy()
    vis2["value"], vis2["error"] = np.abs(seen) ** 2, 0.005
    t3["value"], t3["error"] = np.degrees(np.angle(np.prod(list(sides), axis=0))), 0.7
    rows = np.degrees(np.angle(seen)).reshape(-1, len(waves))
    visphi["value"] = without_polynomial(rows, vis2["wavelength"][: len(waves)], terms).ravel()
    visphi["error"], visphi["form"], visphi["amplitude"], visphi["amplitude_error"] = 0.5, terms, np.abs(seen), 0.004
    spectrum["value"] = sum(one(spectrum["wavelength"]) for one, *_ in sources)
    spectrum["error"], spectrum["form"], spectrum["legs"], spectrum["stations"] = 0.002, ABSOLUTE, 0, 0
    for points in (vis2, t3, visphi, spectrum):
        points["value"] += noise * points["error"] * rng.normal(size=len(points))
    return dataclasses.replace(data, vis2=vis2, t3=t3, visphi=visphi, spectrum=spectrum)


def flat(flux):
    return lambda wavelengths: flux


def line(height, kilometres_a_second, width=0.55e-9):
    centre = WAVES.mean() * (1 + kilometres_a_second / 299_792)
    return lambda wavelengths: height * np.exp(-(((wavelengths - centre) / width) ** 2) / 2)


def turning_ring():
    """A star in a ring, whose East goes away from us."""
    places = [(1.3 * np.sin(angle), 0.9 * np.cos(angle)) for angle in 2 * np.pi * np.arange(24) / 24]
    glow = [(line(0.04, 100 * east), east, north) for east, north in places]
    return [(flat(0.6), 0, 0), *((flat(0.4 / 24), *place) for place in places), *glow]


def with_tellurics(hdus, transmission):
    waves = fits.Column("EFF_WAVE", "D", "m", array=hdus["OI_WAVELENGTH"].data["EFF_WAVE"])
    columns = [waves, fits.Column("TELL_TRANS", "D", array=transmission)]
    return fits.HDUList([*hdus, fits.BinTableHDU.from_columns(columns, name="TELLURICS")])


def with_correlations(hdus, name="ROWS", link="ROWS", correlation=0.7):
    """Between the channels of each row of V². With the dense matrix."""
    vis2, count = hdus["OI_VIS2"], len(hdus["OI_WAVELENGTH"].data)
    firsts = fits.Column("CORRINDX_VIS2DATA", "J", array=1 + count * np.arange(len(vis2.data)))
    hdus["OI_VIS2"] = fits.BinTableHDU.from_columns(vis2.columns + firsts, vis2.header)
    hdus["OI_VIS2"].header["CORRNAME"] = link
    dense = np.kron(np.eye(len(vis2.data)), correlation ** np.abs(np.subtract.outer(range(count), range(count))))
    first, second = np.nonzero(np.triu(dense, 1))
    columns = [fits.Column(name, "J", array=at + 1) for name, at in (("IINDX", first), ("JINDX", second))]
    table = fits.BinTableHDU.from_columns([*columns, fits.Column("CORR", "D", array=dense[first, second])])
    table.header.update(EXTNAME="OI_CORR", CORRNAME=name, NDATA=len(dense))
    return fits.HDUList([*hdus, table]), dense


def as_correlated_fluxes(hdus, total=10.0, days=0):
    """In Jy, without OI_VIS2."""
    hdus["OI_FLUX"].data["FLUXDATA"] *= total
    hdus["OI_VIS"].header["AMPTYP"] = "correlated flux"
    for column in ("VISAMP", "VISAMPERR"):
        hdus["OI_VIS"].data[column] *= hdus["OI_FLUX"].data["FLUXDATA"][0]
        hdus["OI_VIS"].columns[column].unit = "Jy"
    for name in ("OI_VIS", "OI_T3", "OI_FLUX"):
        hdus[name].data["MJD"] += days
    return fits.HDUList([hdu for hdu in hdus if hdu.name != "OI_VIS2"])
