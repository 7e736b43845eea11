"""A sky at each epoch, as it is delivered."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distoi.imaging.error_map import ErrorMap
from distoi.imaging.faults import Finding
from distoi.imaging.point_fit import PointFit
from distoi.inference.epochs.orbits import QuotedOrbit
from distoi.inference.estimates import Estimate
from distoi.model.changing import ChangingSky


class Epoch(NamedTuple):
    #: The mean of its points' MJDs.
    mjd: float
    components: list[Estimate]
    points: PointFit
    verdict: str
    #: On the canvas, in fractions of the total flux: the whole sky, and that without the stars.
    whole: np.ndarray
    extended: np.ndarray
    error_map: ErrorMap | None


class Changing(NamedTuple):
    #: A kind of component, or "image", and what of it differs between the epochs.
    kind: str
    quantity: str
    #: In days: after this long it keeps 1/e of its correlation. 0 where the epochs are not tied.
    timescale: float = 0.0
    #: Its place among an epoch's components. None for the image.
    component: int | None = None

    def __str__(self) -> str:
        return f"the {self.kind}'s {self.quantity}".replace("_", " ")


@dataclass(frozen=True, eq=False)
class SkySeries:
    sky: ChangingSky
    epochs: list[Epoch]
    #: The epoch with the most baselines, which stands for them where there is room for one.
    shown: int
    changing: list[Changing]
    orbit: QuotedOrbit | None
    #: Those that only epochs can have.
    findings: list[Finding]
    #: Model less data, for the points that were fitted.
    differences: np.ndarray
