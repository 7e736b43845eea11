"""What `distoi.image` returns."""

import base64
import functools
import html
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from distoi.api.epochs import epochs_of
from distoi.api.interval import Interval, aperture, check_level
from distoi.imaging.pipeline import JudgedImage
from distoi.imaging.summary import summary_of
from distoi.model.sky import Sky
from distoi.rasters.files import FITS_ENDINGS
from distoi.report.epoch_files import astrometry_of, movie_of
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
    def sky(self) -> Sky:
        """The fitted components, the image among them. Its `visibility` predicts any other measurement."""
        return self._found.sky

    @property
    def blurred(self) -> "xarray.DataArray | None":
        """The image at the resolution of `error`, which is in `attrs["resolution"]` as a FWHM in mas."""
        return self._of_error_map(0, "blurred")

    @property
    def error(self) -> "xarray.DataArray | None":
        """One standard deviation of `blurred`."""
        return self._of_error_map(1, "error")

    @property
    def samples(self) -> "xarray.DataArray | None":
        """Skies that the data allow, like `image`, by `draw`."""
        if self._found.samples is None:
            return None
        planes = self._found.samples.whole[: self._found.recipe.errors.kept or None]
        return self._on_sky(self._found.whole, "samples").expand_dims(draw=range(len(planes))).copy(data=planes)

    @property
    def cube(self) -> "xarray.DataArray | None":
        """Like `image`, by `wavelength` in µm. Each plane is in fractions of its own total, the coordinate `flux`."""
        return self._by_wavelength(self._found.cube.whole, "cube") if self._found.cube else None

    @property
    def cube_error(self) -> "xarray.DataArray | None":
        """One standard deviation of the cube, once that is blurred to the FWHM in `attrs["resolution"]`."""
        if not self._found.cube or (errors := self._found.cube.errors) is None:
            return None
        return self._by_wavelength(errors, "cube_error").assign_attrs(resolution=self._found.resolution)

    @property
    def line(self) -> "xarray.Dataset | None":
        """The `flux` less the continuum and the `velocity` of the cube's strongest line, at that same resolution."""
        if not (self._found.cube and (line := self._found.cube.line) and (maps := self._found.line_maps)):
            return None
        flux, velocity = (self._on_sky(plane, name) for plane, name in zip(maps, ("flux", "velocity"), strict=True))
        both = flux.assign_attrs(long_name="equivalent width per pixel", units="km/s").to_dataset()
        both["velocity"] = velocity.assign_attrs(long_name="velocity", units="km/s")
        wavelengths = {"wavelength": 1e6 * line.centre, "rest_wavelength": 1e6 * line.rest}
        return both.assign_attrs(wavelengths, resolution=self._found.resolution)

    @property
    def epochs(self) -> "xarray.Dataset | None":
        """By `time`: each epoch's `image`, `extended` and `error`, its fit, and its components' numbers and errors."""
        return epochs_of(self._found.series, self._on_sky, self._found.resolution) if self._found.series else None

    def interval(self, function: Callable[["xarray.DataArray"], Any], level: float = 0.68) -> Interval:
        """Any function of `image` that gives a number or an array, with the range that it has over the samples."""
        if (drawn := self._found.samples) is None:
            raise InputError("This image has no samples. Make it again without samples=0.")
        check_level(level, len(drawn.whole))
        planes = (self._on_sky(plane.astype(float), "image") for plane in (self._found.whole, *drawn.whole))
        value, *others = (np.asarray(function(plane), float) for plane in planes)
        return Interval.of(value, np.array(others), level)

    def flux_within(self, east: float, north: float, radius: float, level: float = 0.68) -> Interval:
        """The share of the total flux in a circle. All three are in mas, on the axes of `image`."""
        inside = aperture(self._found.initial.canvas.grid, east, north, radius)
        return self.interval(lambda image: np.vdot(inside, image), level)

    def contrast(self, east: float, north: float, radius: float, level: float = 0.68) -> Interval:
        """(B − S) / (B + S), for the mean brightness B in a circle and S in the ring out to twice its radius.

        A spot is real if this is clearly not 0.
        """
        inside, wider = (aperture(self._found.initial.canvas.grid, east, north, size * radius) for size in (1, 2))
        around = (wider - inside).clip(1e-12)

        def contrast(image: "xarray.DataArray") -> float:
            spot, ring = (float(np.average(image, weights=weights)) for weights in (inside, around))
            return (spot - ring) / (spot + ring or 1)

        return self.interval(contrast, level)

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

    def save(self, path: str | os.PathLike[str], relative: bool = False, even_axis: bool = False) -> None:
        """Write the FITS file, and the PNG beside it. A file is replaced only if distoi wrote it.

        With `relative`, the WCS gives offsets from the target, and not its place on the sky. With `even_axis`, a
        cube is interpolated onto even steps in wavelength, which more programs read.
        """
        picture = check_outputs(path, self._found.initial.observations.files)
        with replacing(Path(path)) as partial:
            sky_hdus(self._found, relative, even_axis).writeto(partial, output_verify="silentfix")
        with replacing(picture) as partial:
            partial.write_bytes(self._png)

    def save_astrometry(self, path: str | os.PathLike[str]) -> None:
        """Write the companions' places in each epoch, as a CSV file that orbitize! reads."""
        with replacing(check_file(path, (".csv",), self._found.initial.observations.files)) as partial:
            partial.write_text(astrometry_of(self._found, path))

    def save_movie(self, path: str | os.PathLike[str]) -> None:
        """Write a GIF with a frame for each epoch."""
        with replacing(check_file(path, (".gif",), self._found.initial.observations.files)) as partial:
            partial.write_bytes(movie_of(self._found, self._style))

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

    def _of_error_map(self, at: int, name: str) -> "xarray.DataArray | None":
        planes = self._found.error_map
        return (
            None if planes is None else self._on_sky(planes[at], name).assign_attrs(resolution=self._found.resolution)
        )

    def _by_wavelength(self, planes: np.ndarray, name: str) -> "xarray.DataArray":
        cube = self._found.cube
        assert cube
        stack = self._on_sky(planes[0], name).expand_dims(wavelength=1e6 * cube.wavelengths).copy(data=planes)
        stack["wavelength"].attrs["units"] = "µm"
        return stack.assign_coords(flux=("wavelength", cube.totals), fitted=("wavelength", cube.is_fitted))

    def _on_sky(self, plane: np.ndarray, name: str) -> "xarray.DataArray":
        import xarray  # the command does without it, and starts sooner

        north, east = self._found.initial.canvas.grid.offsets
        return xarray.DataArray(
            plane,
            [
                ("north", north, {"long_name": "North", "units": "mas"}),
                ("east", east, {"long_name": "East", "units": "mas"}),
            ],
            name=name,
            attrs={"long_name": "flux per pixel", "object": self._found.initial.observations.only_target().name},
        )


def check_outputs(name: str | os.PathLike[str], inputs: tuple[Path, ...]) -> Path:
    """Refuses a FITS file that cannot or must not be written. Returns the path of its picture."""
    path = check_file(name, FITS_ENDINGS, inputs)
    refuse_to_replace_others(picture := path.with_name(path.name.removesuffix(".gz")).with_suffix(".png"))
    return picture


def check_file(name: str | os.PathLike[str], endings: tuple[str, ...], inputs: tuple[Path, ...]) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(f'{name!r} is not a path. Give one, as in "star{endings[0]}".')
    check_output(path := Path(name), endings, inputs)
    refuse_to_replace_others(path)
    return path
