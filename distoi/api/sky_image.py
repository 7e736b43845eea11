"""What `distoi.image` returns."""

import base64
import functools
import html
import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from distoi.images.files import FITS_ENDINGS
from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.summary import summary_of
from distoi.report.picture_style import PictureStyle
from distoi.report.sky_figure import sky_figure
from distoi.report.sky_fits import sky_hdus
from distoi.report.sky_text import describe_sky
from distoi.support.errors import InputError
from distoi.support.output_files import check_output, refuse_to_replace_others, replacing

if TYPE_CHECKING:
    import xarray


class SkyImage:
    """An image of observations, with how well it fits them. It shows itself in a notebook."""

    def __init__(self, found: JudgedImage, style: PictureStyle) -> None:
        self._found, self._style = found, style

    @property
    def image(self) -> "xarray.DataArray":
        """The whole sky in fractions of the total flux, as in the FITS file, by `north` and `east` in mas."""
        return self._on_sky(self._found.whole, "image")

    @property
    def extended(self) -> "xarray.DataArray":
        """The same without the stars."""
        return self._on_sky(self._found.extended, "extended")

    @property
    def mean(self) -> "xarray.DataArray | None":
        """Of the bootstrap's images, if it ran."""
        return None if self._found.spread is None else self._on_sky(self._found.spread[0], "mean")

    @property
    def stddev(self) -> "xarray.DataArray | None":
        """Of the bootstrap's images, if it ran."""
        return None if self._found.spread is None else self._on_sky(self._found.spread[1], "stddev")

    @property
    def details(self) -> dict[str, float | str]:
        """Each χ² per point, the total flux, the pixel size, and what the method chose."""
        return self._found.details

    @property
    def verdict(self) -> str:
        """How far the image can be trusted: "good", "doubtful" or "poor"."""
        return self._found.verdict

    @property
    def warnings(self) -> list[str]:
        """What speaks against trusting the image. Empty if the verdict is good."""
        return [finding.text for finding in self._found.findings if finding.allows != "good"]

    def summary(self) -> dict[str, Any]:
        """What `distoi image --json` prints: the verdict, the findings, the components and the detection limits."""
        return summary_of(self._found)

    def figure(self, **style: Any) -> Figure:
        """The picture that `save` writes, or with another `stretch`, `convolve` or `colour_by`."""
        return sky_figure(self._found, PictureStyle.parse(dict(self._style) | style, "figure"))

    def save(self, path: str | os.PathLike[str], relative: bool = False) -> None:
        """Write the FITS file, and the PNG beside it. A file is replaced only if distoi wrote it.

        With `relative`, the WCS gives offsets from the target, and not its place on the sky.
        """
        picture = check_outputs(path, self._found.ground.observations.files)
        with replacing(Path(path)) as partial:
            sky_hdus(self._found, relative).writeto(partial, output_verify="silentfix")
        with replacing(picture) as partial:
            partial.write_bytes(self._png)

    def __repr__(self) -> str:
        """What the command prints about the image."""
        return describe_sky(self._found)

    def _repr_png_(self) -> bytes:
        return self._png

    def _repr_html_(self) -> str:
        source = f"data:image/png;base64,{base64.b64encode(self._png).decode()}"
        return f'<img src="{source}" alt="The image, the coverage and the fit"><pre>{html.escape(repr(self))}</pre>'

    @functools.cached_property
    def _png(self) -> bytes:
        content = io.BytesIO()
        self.figure().savefig(
            content, format="png", dpi=110, metadata={"Software": "distoi"}, pil_kwargs={"compress_level": 3}
        )
        return content.getvalue()

    def _on_sky(self, plane: np.ndarray, name: str) -> "xarray.DataArray":
        import xarray  # the command does without it, and starts sooner

        north, east = self._found.ground.canvas.grid.offsets
        return xarray.DataArray(
            plane,
            [
                ("north", north, {"long_name": "North", "units": "mas"}),
                ("east", east, {"long_name": "East", "units": "mas"}),
            ],
            name=name,
            attrs={"long_name": "flux per pixel", "object": self._found.ground.observations.only_target().name},
        )


def check_outputs(name: str | os.PathLike[str], inputs: tuple[Path, ...]) -> Path:
    """Refuses a FITS file that cannot or must not be written. Returns the path of its picture."""
    if not isinstance(name, str | os.PathLike):
        raise InputError(f'{name!r} is not a path. Give one, as in "star.fits".')
    path = Path(name)
    check_output(path, FITS_ENDINGS, inputs)
    picture = path.with_name(path.name.removesuffix(".gz")).with_suffix(".png")
    refuse_to_replace_others(path)
    refuse_to_replace_others(picture)
    return picture
