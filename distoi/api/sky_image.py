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
    """An image of observations, with its fitted components, its errors and a verdict.

    :func:`image` returns it. Printing it gives the summary that ``distoi image`` prints, and a notebook also shows its
    picture. Its images are xarray objects whose coordinates ``north`` and ``east`` are offsets in mas.

    Examples
    --------
    >>> sky.verdict, sky.warnings
    ('good', [])
    >>> sky.image.dims
    ('north', 'east')
    >>> print(f"{sky.image.sum():.1f}")
    1.0

    ``east`` falls from column to column, so a slice of it runs from high to low. For the same reason,
    ``sky.image.plot(xincrease=False)`` puts East on the left.

    >>> centre = sky.image.sel(east=slice(1, -1), north=slice(-1, 1))
    >>> bool(centre.sum() > 0.5)
    True

    The error map is for the image at a stated resolution:

    >>> print(f"{sky.error.attrs['resolution']:.2f} mas")
    0.50 mas
    >>> bool((sky.blurred / sky.error).max() > 5)
    True

    A sky that changes has a Dataset of its epochs:

    >>> companion = binary.epochs.isel(component=1)
    >>> companion["east_offset"].values.round(1)
    array([0. , 1.8, 2.9])
    """

    def __init__(self, found: JudgedImage, style: PictureStyle) -> None:
        self._found, self._style = found, style

    @property
    def image(self) -> "xarray.DataArray":
        """The whole sky as a DataArray by ``north`` and ``east``, as in the FITS file.

        Each pixel holds its fraction of the total flux.
        """
        return self._on_sky(self._found.whole, "image")

    @property
    def extended(self) -> "xarray.DataArray":
        """The same as :attr:`image`, without the stars."""
        return self._on_sky(self._found.extended, "extended")

    @property
    def sky(self) -> Sky:
        """The fitted components, as a :class:`~distoi.model.Sky` whose ``visibility`` predicts other measurements.

        Its :class:`~distoi.model.Image` comes first if it has one, then the star, and the background last. With
        epochs, its visibility at any time is that of the epoch then.
        """
        return self._found.sky

    @property
    def blurred(self) -> "xarray.DataArray | None":
        """The image convolved with the beam of :attr:`error`, or None if there is no error map.

        The beam's FWHM in mas is in ``attrs["resolution"]``.
        """
        return self._of_error_map(0, "blurred")

    @property
    def error(self) -> "xarray.DataArray | None":
        """One standard deviation of each pixel of :attr:`blurred`, in its units, or None if there is no error map."""
        return self._of_error_map(1, "error")

    @property
    def samples(self) -> "xarray.DataArray | None":
        """Other images that the data allow, like :attr:`image` and by ``draw``, or None if none were drawn."""
        if self._found.samples is None:
            return None
        planes = self._found.samples.whole[: self._found.recipe.errors.kept or None]
        return self._on_sky(self._found.whole, "samples").expand_dims(draw=range(len(planes))).copy(data=planes)

    @property
    def cube(self) -> "xarray.DataArray | None":
        """The images by ``wavelength`` in µm, or None without ``cube=True``.

        Each plane is in fractions of its own total flux, which is the coordinate ``flux``. The coordinate ``fitted``
        marks the planes that were fitted, between which the others are interpolated.
        """
        return self._by_wavelength(self._found.cube.whole, "cube") if self._found.cube else None

    @property
    def cube_error(self) -> "xarray.DataArray | None":
        """One standard deviation of :attr:`cube`, or None if there is no cube or no error map.

        It is for the cube convolved with a beam whose FWHM in mas is in ``attrs["resolution"]``.
        """
        if not self._found.cube or (errors := self._found.cube.errors) is None:
            return None
        return self._by_wavelength(errors, "cube_error").assign_attrs(resolution=self._found.resolution)

    @property
    def line(self) -> "xarray.Dataset | None":
        """A Dataset of the maps of a cube's spectral line, or None if there is no line.

        It is the line that the setting ``line`` names, or else the strongest. ``flux`` is the line less the continuum,
        as an equivalent width per pixel in km/s, and ``velocity`` is in km/s from the rest wavelength. The attributes
        give the ``wavelength`` and ``rest_wavelength`` in µm, and the maps' ``resolution`` as a FWHM in mas.
        """
        if not (self._found.cube and (line := self._found.cube.line) and (maps := self._found.line_maps)):
            return None
        flux, velocity = (self._on_sky(plane, name) for plane, name in zip(maps, ("flux", "velocity"), strict=True))
        both = flux.assign_attrs(long_name="equivalent width per pixel", units="km/s").to_dataset()
        both["velocity"] = velocity.assign_attrs(long_name="velocity", units="km/s")
        wavelengths = {"wavelength": 1e6 * line.centre, "rest_wavelength": 1e6 * line.rest}
        return both.assign_attrs(wavelengths, resolution=self._found.resolution)

    @property
    def epochs(self) -> "xarray.Dataset | None":
        """A Dataset of the epochs by ``time``, with the coordinate ``mjd``, or None without the setting ``epochs``.

        It has ``image``, ``extended`` and any ``error``, as for one image. Each epoch's fit is in ``chi2_vis2``,
        ``chi2_t3phi``, ``share_used`` and ``verdict``. The components' parameters are by ``component``, each with its
        error, as in ``diameter`` and ``diameter_error``. A position is ``east_offset`` and ``north_offset``, in mas.
        ``epochs["image"].plot(col="time")`` draws the epochs side by side.
        """
        return epochs_of(self._found.series, self._on_sky, self._found.resolution) if self._found.series else None

    def interval(self, function: Callable[["xarray.DataArray"], Any], level: float = 0.68) -> Interval:
        """Measure any quantity on the image, and take its error from the samples.

        Parameters
        ----------
        function : callable
            It takes a DataArray like :attr:`image`, and returns a number or an array.
        level : float, default 0.68
            The fraction of the samples that the interval holds. A level of 0.95 needs 39 samples and 0.99 needs 199,
            so give :func:`distoi.image` that many ``samples``.

        Returns
        -------
        Interval
            It prints as a value with its error and its interval. Its attributes are in the function's units.

            ``value``
                The quantity on the image itself.
            ``error``
                The samples' root mean square difference from that value.
            ``low``, ``high``, ``level``
                The ends of the interval, and the fraction of the samples that lies between them.
            ``samples``
                The quantity on each sample.

        Raises
        ------
        InputError
            If there are no samples, or too few for the level.

        Examples
        --------
        >>> def radius(image):
        ...     return np.hypot(image.east, image.north).weighted(image).mean()
        >>> size = sky.interval(radius)
        >>> print(f"{size.value:.0f} mas, from {len(size.samples)} samples")
        1 mas, from 24 samples
        >>> bool(size.error < 0.01)
        True
        """
        if (drawn := self._found.samples) is None:
            raise InputError("This image has no samples. Make it again without samples=0.")
        check_level(level, len(drawn.whole))
        planes = (self._on_sky(plane.astype(float), "image") for plane in (self._found.whole, *drawn.whole))
        value, *others = (np.asarray(function(plane), float) for plane in planes)
        return Interval.of(value, np.array(others), level)

    def flux_within(self, east: float, north: float, radius: float, level: float = 0.68) -> Interval:
        """Measure the fraction of the total flux in a circular aperture.

        Parameters
        ----------
        east, north : float
            The aperture's centre in mas, on the axes of :attr:`image`.
        radius : float
            Its radius in mas.
        level : float, default 0.68
            The fraction of the samples that the interval holds.

        Returns
        -------
        Interval
            The flux with its error, as from :meth:`interval`.

        Examples
        --------
        >>> flux = sky.flux_within(east=0, north=0, radius=0.6)
        >>> print(f"{flux.value:.1f}", flux.error < 0.01)
        0.2 True
        """
        inside = aperture(self._found.initial.canvas.grid, east, north, radius)
        return self.interval(lambda image: np.vdot(inside, image), level)

    def contrast(self, east: float, north: float, radius: float, level: float = 0.68) -> Interval:
        """Measure how far a spot stands out from its surroundings.

        The contrast is (B − S) / (B + S), where B is the mean brightness in a circle, and S is that in the ring around
        it, out to twice its radius. A spot is real if its contrast is clearly not 0.

        Parameters
        ----------
        east, north : float
            The circle's centre in mas, on the axes of :attr:`image`.
        radius : float
            Its radius in mas.
        level : float, default 0.68
            The fraction of the samples that the interval holds.

        Returns
        -------
        Interval
            The contrast with its error, as from :meth:`interval`. It is negative for a dark spot.

        Examples
        --------
        >>> spot = sky.contrast(east=0, north=-0.8, radius=0.5)
        >>> bool(spot.low > 0)  # the hot pole is real
        True
        """
        inside, wider = (aperture(self._found.initial.canvas.grid, east, north, size * radius) for size in (1, 2))
        around = (wider - inside).clip(1e-12)

        def contrast(image: "xarray.DataArray") -> float:
            spot, ring = (float(np.average(image, weights=weights)) for weights in (inside, around))
            return (spot - ring) / (spot + ring or 1)

        return self.interval(contrast, level)

    @property
    def mean(self) -> "xarray.DataArray | None":
        """The mean of the bootstrap's images, by ``north`` and ``east``, or None without ``bootstrap``."""
        return None if self._found.spread is None else self._on_sky(self._found.spread[0], "mean")

    @property
    def stddev(self) -> "xarray.DataArray | None":
        """The standard deviation of the bootstrap's images, like :attr:`mean`, or None without ``bootstrap``."""
        return None if self._found.spread is None else self._on_sky(self._found.spread[1], "stddev")

    @property
    def details(self) -> dict[str, float | str]:
        """A dictionary of figures about the fit.

        It has each reduced χ², such as ``chi2_vis2`` and ``chi2_t3phi``, the total ``flux``, the ``pixel_size`` in mas,
        and what the method chose, such as ``chosen_prior``.
        """
        return self._found.details

    @property
    def verdict(self) -> str:
        """How far the image can be trusted: ``"good"``, ``"doubtful"`` or ``"poor"``."""
        return self._found.verdict

    @property
    def warnings(self) -> list[str]:
        """The texts of the findings that lower the verdict, as a list that is empty if the verdict is good.

        They name settings as the command line does, so ``--star-flux`` stands for ``star_flux``.
        """
        return [finding.text for finding in self._found.findings if finding.allows != "good"]

    def summary(self) -> dict[str, Any]:
        """Give the result as plain values, as ``distoi image --json`` prints it.

        Returns
        -------
        dict
            The ``verdict``, the ``findings``, the ``components`` with their errors, the detection ``limits``, any
            ``orbit``, and the other keys in :doc:`/reference/outputs`. Lengths are in mas, and angles in degrees.

        Examples
        --------
        >>> companion = binary.summary()["components"][1]
        >>> print(f"{companion['separation']:.2f} ± {companion['separation_error']:.3f} mas")
        3.00 ± 0.002 mas
        """
        return summary_of(self._found)

    def figure(self, **style: Any) -> Figure:
        """Draw the picture that :meth:`save` writes, which shows the image, the coverage and the fit.

        Parameters
        ----------
        **style
            Any of these, in place of what :func:`distoi.image` was given.

            ``stretch``
                The colour scale: ``"auto"`` (the default), ``"linear"``, ``"sqrt"``, ``"log"``, ``"asinh"`` or
                ``"squared"``.
            ``convolve``
                Blur the picture by this fraction of the beam's width. The default is 0.
            ``colour_by``
                Colour the data points by ``"wavelength"`` (the default) or by ``"night"``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = sky.figure(stretch="sqrt", convolve=0.5)
        >>> figure.axes[0].get_xlabel()
        'East (mas)'
        """
        return sky_figure(self._found, PictureStyle.parse(dict(self._style) | style, "figure"))

    def save(self, path: str | os.PathLike[str], relative: bool = False, even_axis: bool = False) -> None:
        """Write the FITS file, and a PNG picture of the same name beside it.

        :doc:`/reference/outputs` describes both.

        Parameters
        ----------
        path : path-like
            The FITS file. An existing file is replaced only if distoi wrote it.
        relative : bool, default False
            Give the WCS as offsets from the target, in place of its position on the sky.
        even_axis : bool, default False
            Interpolate a cube onto even steps in wavelength, which programs such as spectral-cube need.

        Raises
        ------
        InputError
            If the file cannot be written, or would replace one that distoi did not write.

        Examples
        --------
        >>> from astropy.io import fits
        >>> sky.save("star.fits")
        >>> fits.getval("star.fits", "OBJECT")
        'rapid_rotator'
        """
        picture = check_outputs(path, self._found.initial.observations.files)
        with replacing(Path(path)) as partial:
            sky_hdus(self._found, relative, even_axis).writeto(partial, output_verify="silentfix")
        with replacing(picture) as partial:
            partial.write_bytes(self._png)

    def save_astrometry(self, path: str | os.PathLike[str]) -> None:
        """Write the companions' positions as a CSV table that orbitize! reads.

        Times are MJDs, and positions are in mas. A companion that moves has a row for each epoch, unless that epoch
        fits poorly or does not detect it. One that holds still has one row, with or without epochs.

        Parameters
        ----------
        path : path-like
            The file, which ends in ``.csv``. An existing file is replaced only if distoi wrote it.

        Examples
        --------
        >>> import pandas as pd
        >>> binary.save_astrometry("binary.csv")
        >>> pd.read_csv("binary.csv", comment="#")[["raoff", "decoff"]].round(1)
           raoff  decoff
        0    0.0     3.0
        1    1.8     2.4
        2    2.9     0.9
        """
        with replacing(check_file(path, (".csv",), self._found.initial.observations.files)) as partial:
            partial.write_text(astrometry_of(self._found, path))

    def save_movie(self, path: str | os.PathLike[str]) -> None:
        """Write an animated GIF with a frame for each epoch.

        Parameters
        ----------
        path : path-like
            The file, which ends in ``.gif``. An existing file is replaced only if distoi wrote it.

        Raises
        ------
        InputError
            If the image was made without ``epochs``.

        Examples
        --------
        >>> import PIL.Image
        >>> binary.save_movie("binary.gif")
        >>> with PIL.Image.open("binary.gif") as movie:
        ...     print(movie.n_frames)
        3
        """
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
