"""The arrays of a result store, format 1. docs/generate.py lists them for users."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distoi.imaging.stored_names import ELEMENT_UNITS, STORED_LISTS, STORED_QUANTITIES
from distoi.sweep.design.axes import RESULT_NAMES, Design

FORMAT = 1
DONE, FAILED = 1, 2
#: After a curve's name, it names the curve's own axis.
STEP = "_step"

_CELLS_PER_CHUNK = 4096
_IMAGE_CHUNK_BYTES = 2**20
# Even large images share a file, or a sweep would exhaust a cluster's file quota.
_FEWEST_IMAGES_PER_CHUNK = 64
_IMAGE = "y", "x"
_TRUTH_DIMENSIONS = ("image", "seed", "size", "spikes")


@dataclass(frozen=True)
class Variable:
    long_name: str
    units: str = "1"
    dtype: Any = np.float64
    #: Those that each cell has of its own.
    axes: tuple[str, ...] = ()

    @property
    def empty(self) -> Any:
        return "" if self.dtype is str else 0 if self.dtype is np.int8 else np.nan

    @property
    def is_number(self) -> bool:
        """One for each trial."""
        return self.dtype is np.float64 and not self.axes


class OwnFigure(NamedTuple):
    """A detail of a user's method, or a metric."""

    #: The length of the longest curve. None for a number.
    steps: int | None
    #: Of a metric's code.
    checksum: str = ""

    def variable(self, name: str) -> Variable:
        meaning = "metric of your own" if self.checksum else "detail of your own method"
        return Variable(meaning, axes=(name + STEP,) if self.steps else ())


_COMMON = {
    "chi2": Variable("chi-squared per real measurement"),
    "objective": Variable("the method's own objective"),
    "iterations": Variable("iterations"),
    "residual": Variable("NM's last relative change or excess over the noise bound"),
    "prior_value": Variable("value of the prior, without its weight"),
    "validation": Variable("robust chi-squared per held-out measurement"),
    "chosen_prior": Variable("prior that auto chose", dtype=str),
    "chosen_weight": Variable("weight that auto chose"),
    "seconds": Variable("time of the trial", "s"),
    "outcome": Variable("why the solver stopped", dtype=str),
    "error": Variable("why the trial failed", dtype=str),
    "version": Variable("distoi version that ran the trial", dtype=str),
    "from_run": Variable("position in the attribute `runs` of the run that made the trial"),
    "tensor": Variable("where NM's tensor was kept", dtype=str),
    "reconstruction": Variable("reconstructed flux per pixel", dtype=np.float32, axes=_IMAGE),
}
_SIMULATED = {
    "snr": Variable("signal-to-noise ratio of the reconstruction", "dB"),
    "snr_at_best_shift": Variable("1 if the data fix no position, so that snr is taken at the best shift"),
    "truth": Variable("true flux per pixel", dtype=np.float32, axes=_IMAGE),
}
_MAPS = {
    "blurred": Variable("reconstructed flux per pixel, blurred", dtype=np.float32, axes=_IMAGE),
    "error_map": Variable("standard deviation of the blurred flux per pixel", dtype=np.float32, axes=_IMAGE),
    "blur": Variable("FWHM of the blur of the error map, and at which snr is taken", "mas"),
}
_OBSERVED = _MAPS | {
    "chi2_vis2": Variable("chi-squared per squared visibility"),
    "chi2_t3phi": Variable("chi-squared per closure phase"),
    "chi2_t3amp": Variable("chi-squared per triple amplitude"),
    "flux": Variable("fitted total flux"),
    "pixel_size": Variable("pixel size", "mas"),
    "object": Variable("name of the target", dtype=str),
    "ra": Variable("right ascension of the target", "degree"),
    "dec": Variable("declination of the target", "degree"),
    "verdict": Variable("how far the image can be trusted", dtype=str),
    "share_used": Variable("share of the usable points that were not set aside"),
    "flux_in_image": Variable("share of the total flux that the reconstruction holds"),
    "origin_east": Variable("East of the central pixel of the point that components are measured from", "mas"),
    "origin_north": Variable("North of the central pixel of the point that components are measured from", "mas"),
    "companion_count": Variable("number of companions"),
}
_OBSERVED |= {name: Variable(f"the {name}, as JSON", dtype=str) for name in STORED_LISTS}
_OBSERVED |= {
    f"{name}{ending}": Variable(f"{of}{kind}'s {quantity}", "1" if quantity in ("flux", "index") else "mas")
    for name, (kind, quantity) in STORED_QUANTITIES.items()
    for ending, of in (("", "the "), ("_error", "error of the "))
}
_THROUGH_ARRAY = _SIMULATED | {
    name: _OBSERVED[name] for name in ("chi2_vis2", "chi2_t3phi", "pixel_size", "verdict", "findings")
}
_THROUGH_ARRAY |= _MAPS | {
    "coverage": Variable("share of the bright pixels whose truth is within two errors"),
    "error_ratio": Variable("root mean square of the error map over that of the real error, on the bright pixels"),
}
_CUBES = {
    "spectral_cube": Variable("flux per pixel, as a share of its plane's", dtype=np.float32, axes=("plane", *_IMAGE)),
    "spectral_cube_error": Variable(
        "standard deviation of the blurred cube", dtype=np.float32, axes=("plane", *_IMAGE)
    ),
    "plane_wavelength": Variable("wavelength", "m", axes=("plane",)),
    "plane_flux": Variable("relative total flux", axes=("plane",)),
    "chosen_tie": Variable("how strongly the planes are held to one image"),
    "chi2_visphi": Variable("chi-squared per baseline phase"),
}
_EPOCHS = {
    "epoch_mjd": Variable("mean time of the epoch's points, as an MJD", "d", axes=("epoch",)),
    "epoch_images": Variable("flux per pixel, as a share of the total", dtype=np.float32, axes=("epoch", *_IMAGE)),
    "epoch_fits": Variable("each epoch's components, fit and verdict, as JSON", dtype=str),
    "orbit_chi2": Variable("chi-squared of the places about the orbit, per degree of freedom"),
}
_EPOCHS |= {
    f"orbit_{name}{ending}": Variable(f"{of}orbit's {name.replace('_', ' ')}", unit.replace("deg", "degree") or "1")
    for name, unit in ELEMENT_UNITS.items()
    for ending, of in (("", "the "), ("_error", "error of the "))
}
_STATUS = {"status": Variable("1 done, 2 failed, NaN not run", dtype=np.int8)}
#: It follows from the layout, so no trial fills it. It is a number, since xarray takes no quantile of truth values.
IS_COPY = "is_copy"
IS_COPY_ATTRIBUTES = {"long_name": "1 if the cell repeats the trial of another, else 0", "units": "1"}
ALL_VARIABLES = _THROUGH_ARRAY | _OBSERVED | _CUBES | _EPOCHS | _COMMON | _STATUS
#: By the sweeps that have them.
GROUPS = {"Every sweep": _STATUS | _COMMON, "Simulations on a grid": _SIMULATED, "Through an array": _THROUGH_ARRAY}
GROUPS |= {"Observations": _OBSERVED, "Cubes": _CUBES, "Epochs": _EPOCHS}

COORDINATES = {
    "point": {"long_name": "number of a search's point", "units": "1"},
    "ratio": {"long_name": "measurements per pixel, M/N", "units": "1"},
    "fov": {"long_name": "field of view", "units": "mas"},
    "cycles": {"long_name": "standard deviation of the sampling profile", "units": "cycles across the field"},
    "noise": {"long_name": "scale of the errors", "units": "1"},
    "resolution": {"long_name": "FWHM of the blur for the error map and for scoring", "units": "mas"},
    "isnr": {"long_name": "input signal-to-noise ratio", "units": "dB"},
}


def variables(design: Design) -> dict[str, Variable]:
    """In the order of writing: `status` comes last, so a cell is never done without its data."""
    own = {"ratio": _SIMULATED, "like": _THROUGH_ARRAY, "data": _OBSERVED}[design.kind]
    return own | (_CUBES if design.has_cubes else {}) | (_EPOCHS if design.has_epochs else {}) | _COMMON | _STATUS


def is_free_name(name: str, design: Design, figures: Collection[str] = ()) -> bool:
    """Whether a new figure of the user's can have it, beside those `figures`."""
    options = (option for variant in design.variants.values() for option in variant.settings.values)
    taken = {*RESULT_NAMES, *ALL_VARIABLES, *design.axes, *design.shared.values, *options, *design.searched, *figures}
    taken |= {figure + STEP for figure in figures}
    is_plain = re.fullmatch(r"[^\W\d_][\w .+-]{0,59}", name) and name[-1] not in " ."
    return bool(is_plain) and name not in taken and name + STEP not in taken


def dimensions(design: Design, name: str) -> list[str]:
    """A variable's dimensions, apart from those that each cell has of its own."""
    # Through an array, the truth is stored on the reconstruction's grid, which follows from the coverage.
    of_truth = (
        design.shared.swept - {"noise", "resolution", "samples", "shape", "cube", "planes", "tie"}
        if design.kind == "like"
        else _TRUTH_DIMENSIONS
    )
    return [axis for axis in design.axes if name != "truth" or axis in of_truth]


def chunk_shape(sizes: dict[str, int], image_shape: tuple[int, ...]) -> tuple[int, ...]:
    """Seeds fill a chunk first and methods last, which is the order that results arrive in."""
    room = _CELLS_PER_CHUNK
    if image_shape:
        fewest = math.ceil(_FEWEST_IMAGES_PER_CHUNK / math.prod(image_shape[:-2]))
        room = min(room, max(_IMAGE_CHUNK_BYTES // (4 * math.prod(image_shape)), fewest))
    chunks = {}
    for name in sorted(sizes, key=lambda name: (name != "seed", name == "method")):
        chunks[name] = math.ceil(sizes[name] / math.ceil(sizes[name] / room))
        room //= chunks[name]
    return (*(chunks[name] for name in sizes), *image_shape)
