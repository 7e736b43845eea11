"""Squared visibilities and closure phases, as read from files and before any image is chosen."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from distoi.oifits.correlations import PAIR
from distoi.oifits.dates import day_of, night_starts
from distoi.support.errors import InputError

MAS = np.pi / 180 / 3600e3
KIND_NAMES = {"vis2": "V²", "t3phi": "closure phases", "t3amp": "triple amplitudes", "visphi": "baseline phases"}

#: One measurement in one spectral channel. `legs` are (u, v) in metres: a V² has the first, and a
#: triangle closes with their sum. Phases are in degrees. Names are numbers into `Observations`' lists.
#: `bandwidth` is the channel's width over its wavelength, and 0 where the file does not give it. `correlated` is
#: the point's number in `Observations.correlations`, or 0. A point that `is_derived` was made from OI_VIS. Those of
#: one unknown scale share a number in `gain`, as a row of OI_FLUX does. `field_of_view` is in mas: a FWHM, or a
#: radius if it `has_field_stop`. A flux has a `unit`, and the air's `transmission`. Each is 0 where it is not given.
POINT = np.dtype(
    [
        *((name, float) for name in ("value", "error", "amplitude", "amplitude_error", "wavelength", "mjd")),
        *((name, float) for name in ("bandwidth", "field_of_view", "transmission")),
        ("legs", float, (2, 2)),
        ("stations", np.int32, 3),
        *((name, np.int32) for name in ("target", "instrument", "file", "table", "correlated", "gain")),
        ("unit", "S12"),
        ("form", np.int8),
        *((name, bool) for name in ("is_derived", "has_field_stop")),
    ]
)
#: The `form` of an amplitude or a phase. A differential phase has one more for each further term that it has lost.
#: A spectrum's is ABSOLUTE if it is calibrated.
CORRELATED_FLUX, ABSOLUTE, DIFFERENTIAL = -1, 0, 1
#: What OI_VIS and OI_FLUX give, by its name in `Observations`.
FURTHER_KINDS = {"visamp": "amplitudes", "visphi": "baseline phases", "spectrum": "fluxes"}
#: Why points are dropped that a better table repeats.
OUTDONE = "OI_VIS is used in their place"


class Target(NamedTuple):
    name: str
    #: In degrees.
    ra: float
    dec: float


class Unused(NamedTuple):
    tables: int
    #: 0 where the tables hold no measurements.
    points: int


def plain_name(name: str) -> str:
    """Files spell one name in many ways: "HD 1", "hd_1", "HD1"."""
    return re.sub(r"[\s_]", "", name.lower())


def frequencies_of(points: np.ndarray) -> np.ndarray:
    """[point, (u, v)] in cycles per mas, for points on one baseline each."""
    return points["legs"][:, 0] * (MAS / points["wavelength"][:, None])


def baselines(triangles: np.ndarray) -> np.ndarray:
    """[point, 3, (u, v)] in metres, in the order that the triple product multiplies them."""
    legs = triangles["legs"]
    return np.concatenate([legs, -legs.sum(axis=1, keepdims=True)], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """The usable measurements of one or more OIFITS files.

    :func:`read_oifits` returns them, and :func:`image` and :func:`reconstruct` take them.

    Examples
    --------
    >>> observations = distoi.read_oifits("star.oifits")
    >>> distoi.reconstruct(observations, "map", size=16, fov=5).image.shape
    (16, 16)
    """

    source: str
    vis2: np.ndarray
    t3: np.ndarray
    targets: tuple[Target, ...]
    instruments: tuple[str, ...]
    stations: tuple[str, ...]
    #: For "vis2" and "t3phi", how many points were left out for each reason.
    dropped: Mapping[str, Counter[str]]
    #: The files that they were read from, which no output may replace.
    files: tuple[Path, ...] = ()
    #: The selection settings that have been applied, as they were given.
    selected_by: Mapping[str, Any] = field(default_factory=dict)
    #: Those of the reasons in `dropped` that the selection asked for.
    deselected: frozenset[str] = frozenset()
    #: The tables that nothing was taken from, by name.
    unused: Mapping[str, Unused] = field(default_factory=dict)
    #: The columns that were passed over in the other tables, by the table's name.
    unread: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    #: What was assumed, merged or kept apart in reading them.
    notes: tuple[str, ...] = ()
    #: The middle of the band in metres, where these points stand for others that spanned it.
    middle: float | None = None
    #: Of OI_VIS and OI_FLUX, with what was assumed in reading those.
    visamp: np.ndarray = field(default_factory=lambda: np.empty(0, POINT))
    visphi: np.ndarray = field(default_factory=lambda: np.empty(0, POINT))
    spectrum: np.ndarray = field(default_factory=lambda: np.empty(0, POINT))
    assumed: tuple[str, ...] = ()
    correlations: np.ndarray = field(default_factory=lambda: np.empty(0, PAIR))

    def __repr__(self) -> str:
        return f"Observations({self.source!r}: {len(self.vis2)} V², {len(self.t3)} closure phases)"

    def without(self, reason: str, vis2: np.ndarray, t3: np.ndarray) -> "Observations":
        """Less the points that the two masks mark."""
        counts = {"vis2": int(vis2.sum()), "t3phi": int(t3.sum())}
        dropped = {kind: self.dropped[kind] + Counter({reason: count}) for kind, count in counts.items()}
        return replace(self, vis2=self.vis2[~vis2], t3=self.t3[~t3], dropped=dropped)

    def with_further(self, change: Callable[[np.ndarray], np.ndarray]) -> "Observations":
        """With the points of OI_VIS and OI_FLUX changed."""
        return replace(self, visamp=change(self.visamp), visphi=change(self.visphi), spectrum=change(self.spectrum))

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([self.vis2[name], self.t3[name]])

    @property
    def vis2_frequencies(self) -> np.ndarray:
        return frequencies_of(self.vis2)

    @property
    def t3_frequencies(self) -> np.ndarray:
        """[point, 3, (u, v)] in cycles per mas."""
        return baselines(self.t3) * (MAS / self.t3["wavelength"][:, None, None])

    @cached_property
    def scales(self) -> tuple[float, float]:
        """λ/B in mas, at the longest baseline and at the shortest."""
        lengths = np.hypot(*np.vstack([self.vis2_frequencies, self.t3_frequencies.reshape(-1, 2)]).T)
        return float(1 / lengths.max()), float(1 / lengths[lengths > 0].min())

    @property
    def middle_wavelength(self) -> float:
        wavelengths = self.column("wavelength")
        return self.middle or float(wavelengths.min() + wavelengths.max()) / 2

    @property
    def beam(self) -> tuple[float, float, float]:
        """The Gaussian with the curvature of the dirty beam's peak: its FWHMs in mas, and its angle East of North."""
        uv = self.vis2_frequencies
        moments, axes = np.linalg.eigh(uv.T @ uv / len(uv))
        major, minor = np.sqrt(8 * np.log(2) / np.maximum(moments, 1e-4 * moments[1])) / (2 * np.pi)
        return float(major), float(minor), float(np.degrees(np.arctan2(*axes[:, 0])) % 180)

    def throughput(self, separations: np.ndarray | float) -> np.ndarray:
        """The share of a source's light that the stated field of view lets in, at these separations in mas."""
        fields, counts = np.unique(self.vis2[["field_of_view", "has_field_stop"]], return_counts=True)
        widths = np.where(fields["field_of_view"] > 0, fields["field_of_view"], np.inf)
        relative = np.asarray(separations)[..., None] / widths
        return np.where(fields["has_field_stop"], relative <= 1, 0.5 ** ((2 * relative) ** 2)) @ counts / counts.sum()

    @cached_property
    def has_no_scale(self) -> bool:
        """Whether every V² comes from a correlated flux whose total is unknown."""
        return bool(self.vis2["gain"].all())

    @property
    def correlations_in_use(self) -> int:
        """A correlation is applied between V² and closure phases, and between baseline phases."""
        ends = self.correlations["first"], self.correlations["second"]
        numbers = self.column("correlated"), self.visphi["correlated"]
        return sum(int(np.sum(np.isin(ends[0], own) & np.isin(ends[1], own))) for own in numbers)

    @property
    def has_baselines(self) -> bool:
        return bool(self.vis2["legs"].any())

    def only_target(self) -> Target:
        """Refuses data that cannot be imaged as they are."""
        if not len(self.vis2):
            reasons = ", ".join(f"{count} {reason}" for reason, count in self.dropped["vis2"].items())
            cause = f"every V² was dropped ({reasons})" if reasons else "it has no OI_VIS2 data"
            cause += ", and differential amplitudes give no sizes" * bool(len(self.visamp))
            cause += f", and its {', '.join(self.unused)} cannot be imaged" * bool(self.unused and not reasons)
            raise InputError(f"{self.source}: no usable squared visibilities: {cause}. `distoi inspect` shows more.")
        if not self.has_baselines:
            raise InputError(f"{self.source}: every UCOORD and VCOORD is zero. Reduce the data again with baselines.")
        present = [self.targets[at] for at in np.unique(self.column("target"))]
        if len(present) > 1:
            names = [target.name for target in present]
            raise InputError(
                f"{self.source}: holds {len(present)} targets ({', '.join(names)}). Choose one with --target. "
                f'Names of one object can be joined by commas, as in --target "{",".join(names[:2])}".'
            )
        return present[0]

    def summary(self) -> dict[str, Any]:
        """Describe the data in plain values, as ``distoi inspect --json`` prints them.

        Returns
        -------
        dict
            The number of points of each kind, such as ``vis2`` and ``t3phi``; the ``targets``, ``instruments``,
            ``stations`` and ``nights``; and the points that were ``dropped``, by reason. ``resolution_mas`` is λ/2B at
            the longest baseline, and ``largest_scale_mas`` is λ/B at the shortest.

        Examples
        --------
        >>> summary = distoi.read_oifits("star.oifits").summary()
        >>> summary["vis2"], len(summary["stations"]), round(summary["resolution_mas"], 2)
        (525, 6, 0.5)
        """

        def groups(column: str, names: Any) -> list[dict[str, Any]]:
            found = []
            for at in np.unique(self.column(column)):
                wavelengths = 1e6 * self.column("wavelength")[self.column(column) == at]
                counts = _counts(self.vis2[self.vis2[column] == at], self.t3[self.t3[column] == at])
                found.append({"name": names[at], **counts, "band_um": [wavelengths.min(), wavelengths.max()]})
            return found

        finest, largest = self.scales if self.has_baselines else (None, None)
        dates = self.column("mjd")[np.isfinite(self.column("mjd"))]
        counts = _counts(*(points[~points["is_derived"]] for points in (self.vis2, self.t3)))
        return {
            **counts,
            **{kind: counts[kind] + reasons[OUTDONE] for kind, reasons in self.dropped.items()},
            "t3amp": int(np.isfinite(self.t3["amplitude"]).sum()),
            "visamp": len(self.visamp),
            "visphi": len(self.visphi),
            "visphi_absolute": int(np.sum(self.visphi["form"] == ABSOLUTE)),
            "correlated_flux": int(np.sum(self.visamp["form"] == CORRELATED_FLUX)),
            "flux": len(self.spectrum),
            "correlations": len(self.correlations),
            "correlations_in_use": self.correlations_in_use,
            "targets": groups("target", [target.name for target in self.targets]),
            "instruments": groups("instrument", self.instruments),
            "stations": [self.stations[at] for at in np.unique(self.column("stations"))],
            "mjd": [dates.min(), dates.max()] if len(dates) else None,
            "nights": _nights(self, np.unique(dates[dates >= 1])),
            "resolution_mas": finest and finest / 2,
            "largest_scale_mas": largest,
            "dropped": {kind: dict(reasons) for kind, reasons in self.dropped.items()},
            "unused": {name: unused._asdict() for name, unused in self.unused.items()},
            "unread_columns": {name: list(columns) for name, columns in self.unread.items()},
            "files": len(self.files),
        }


def _counts(vis2: np.ndarray, t3: np.ndarray) -> dict[str, Any]:
    """With the median errors."""
    kinds = {"vis2": vis2, "t3phi": t3}
    errors = {f"{kind}_error": float(np.median(one["error"])) if len(one) else None for kind, one in kinds.items()}
    return {kind: len(points) for kind, points in kinds.items()} | errors


def _nights(data: Observations, dates: np.ndarray) -> list[dict[str, Any]]:
    """Each by the UTC date of its first point."""
    nights = []
    for own in np.split(dates, np.searchsorted(dates, night_starts(dates)[1:])) if len(dates) else []:
        vis2, t3 = (points[(points["mjd"] >= own[0]) & (points["mjd"] <= own[-1])] for points in (data.vis2, data.t3))
        nights.append({"date": day_of(own[0]), "mjd": [own[0], own[-1]], **_counts(vis2, t3)})
    return nights
