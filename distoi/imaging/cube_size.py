"""What a cube may be asked for with, and whether it fits in memory."""

from typing import NamedTuple

from distoi.imaging.samples import ErrorSettings
from distoi.inference.cubes.settings import CubeSettings
from distoi.inference.cubes.tuning import Changes
from distoi.oifits.channels import channels_of
from distoi.oifits.observations import Observations
from distoi.support.errors import InputError
from distoi.support.wording import counted, describe_bytes

# A rough count of the arrays. For a point, for a pixel of a plane that is fitted, and of one that is written.
_POINT_BYTES, _FITTED_BYTES, _WRITTEN_BYTES = 2500, 60, 28


class CubeSize(NamedTuple):
    shape: tuple[int, int]
    points: int
    channels: int
    settings: CubeSettings
    errors: ErrorSettings

    @classmethod
    def of(
        cls, observations: Observations, shape: tuple[int, int], settings: CubeSettings, errors: ErrorSettings
    ) -> "CubeSize":
        points = len(observations.vis2) + len(observations.t3) + len(observations.visphi)
        return cls(shape, points, len(channels_of(observations)), settings, errors)

    @property
    def planes(self) -> int:
        """The most that are written."""
        return self.settings.most_planes(self.channels)[1]

    def memory(self, threads: int = 1) -> float:
        """A forecast in bytes."""
        return self._memory(*self.settings.most_planes(self.channels), threads)

    def _memory(self, fitted: int, written: int, threads: int) -> float:
        of_fits = threads * (_FITTED_BYTES * fitted + 30 * Changes.PATTERNS) + 16 * self.errors.cubes_drawn * fitted
        return _POINT_BYTES * self.points + self.shape[0] * self.shape[1] * (of_fits + _WRITTEN_BYTES * written)

    def remedy(self, limit: float, threads: int = 1) -> str:
        """For one that takes more than this many bytes."""
        fixed = self._memory(0, 0, threads)
        if (most := int((limit - fixed) / (self._memory(1, 1, threads) - fixed))) < 1:
            return "Not even one plane would fit. Lower size, or choose a narrower band."
        step = counted(-(-self.channels // most), "channel")
        return f"planes = {most} would fit, which is one for every {step}. Or lower size, or choose a narrower band."

    def check_fits(self, limit: float, threads: int, source: str) -> None:
        if (needed := self.memory(threads)) > limit:
            raise InputError(
                f"{source}: a cube of {self.planes:,} planes of {self.shape[0]}×{self.shape[1]} may take "
                f"{describe_bytes(needed)}, and there is {describe_bytes(limit)}. {self.remedy(limit, threads)}"
            )


def check_cube_method(method: str, resamples: bool, where: str = "") -> None:
    if method != "auto":
        raise InputError(f"{where}a cube has a solver of its own. Give the method auto, or leave cube out.")
    if resamples:
        raise InputError(f"{where}a cube's errors come from its samples. Leave bootstrap out.")
