"""Simulated measurements of a known image (sections 3 and 6 of the paper)."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from distoi.grid.sampling import MOST_MEASUREMENTS, Profile, draw_triplets, measurement_count
from distoi.grid.triple_products import TripleProducts
from distoi.rasters.pixels import LARGEST_SIDE, unit_flux
from distoi.support.errors import InputError
from distoi.support.options import Options
from distoi.support.randomness import Stream, generator

_USUAL_WIDTH = 0.25
BOTH_PROFILES = "`width` and `cycles` are two ways to give one profile. Remove one"


class Acquisition(Options):
    """How an image is measured."""

    alternatives: ClassVar = frozenset({"width", "cycles"})

    #: The number of measurements for each pixel, M/N. The zero frequency is always measured too, and is not counted.
    ratio: Annotated[float, Field(gt=0, le=1e6)]
    #: The input signal-to-noise ratio in dB. `inf` or `"none"` adds no noise.
    isnr: Annotated[float, Field(ge=-100, allow_inf_nan=True)] = 30.0
    #: The standard deviation of the Gaussian from which frequencies are drawn, over the half-width of the Fourier
    #: plane.
    width: Annotated[float, Field(gt=0, le=2)] = _USUAL_WIDTH
    #: The same in cycles across the field, in place of `width`. The paper's profile is 2 at any size.
    cycles: Annotated[float, Field(gt=0, le=LARGEST_SIDE)] | Literal["none"] = "none"
    #: `"generic"` draws any triple products. `"closure"` draws power spectra and bispectra, as an interferometer
    #: measures them.
    sampling: Literal["generic", "closure"] = "generic"
    #: The fraction of the measurements that are power spectra, in closure sampling.
    power_share: Annotated[float, Field(ge=0, le=1)] = 0.25

    @field_validator("isnr", mode="before")
    @classmethod
    def _no_noise(cls, value: Any) -> Any:
        return np.inf if value in (None, "none", "inf") else value

    @model_validator(mode="after")
    def _one_profile(self) -> Self:
        if self.cycles != "none" and self.width != _USUAL_WIDTH:
            raise ValueError(BOTH_PROFILES)
        return self

    @property
    def profile(self) -> Profile:
        return Profile("width", self.width) if self.cycles == "none" else Profile("cycles", self.cycles)

    def triplets(self, shape: tuple[int, int], seed: int) -> np.ndarray:
        count, pixels = measurement_count(shape, self.ratio), shape[0] * shape[1]
        most = min(MOST_MEASUREMENTS, pixels * (pixels + 1) * (pixels + 2) // 6 - 1)
        if count > most:
            raise InputError(
                f"ratio = {self.ratio:g} asks for {count:,} measurements of a {shape[0]}×{shape[1]} image, "
                f"and the limit is {most:,}. Lower `ratio`."
            )
        rng = generator(seed, Stream.SAMPLING)
        if self.sampling == "generic":
            return draw_triplets("triplets", shape, count, self.profile, rng)
        powers = round(self.power_share * count)
        power_spectra = draw_triplets("power spectra", shape, powers, self.profile, rng)
        return np.vstack([power_spectra, draw_triplets("bispectra", shape, count - powers, self.profile, rng)])

    def measure(self, truth: np.ndarray, seed: int) -> TripleProducts:
        triplets = self.triplets(truth.shape, seed)
        clean = np.fft.fft2(truth).ravel()[triplets].prod(axis=1)
        sigma = np.sqrt(np.mean(np.abs(clean) ** 2)) * 10 ** (-self.isnr / 20)
        noise = generator(seed, Stream.NOISE).normal(size=(len(clean), 2)) @ (1, 1j) * sigma / np.sqrt(2)
        return TripleProducts(truth.shape, triplets, clean + noise, sigma)


def simulate(
    image: ArrayLike,
    ratio: float = 0.5,
    isnr: float | None = 30,
    seed: int = 0,
    *,
    width: float = _USUAL_WIDTH,
    cycles: float | None = None,
    sampling: str = "generic",
    power_share: float = 0.25,
) -> TripleProducts:
    """Simulate noisy triple products of an image's discrete Fourier coefficients.

    A sweep's trial with the same settings and seed sees exactly these data. To simulate an OIFITS file for a real
    array, use the command ``distoi simulate``.

    Parameters
    ----------
    image : array_like
        The true image, in two dimensions. It is scaled to unit flux.
    ratio : float, default 0.5
        The number of triple products per pixel, M/N. One more product, at zero frequency, measures the total flux.
    isnr : float or None, default 30
        The input signal-to-noise ratio in dB. None adds no noise.
    seed : int, default 0
        The seed of the sampling and of the noise.
    width : float, default 0.25
        The standard deviation of the Gaussian profile that frequencies are drawn from, as a fraction of the half-width
        of the Fourier plane.
    cycles : float, optional
        The same in cycles across the field, in place of ``width``. It gives one profile at every image size.
    sampling : {"generic", "closure"}, default "generic"
        ``"generic"`` multiplies any three frequencies. ``"closure"`` takes three that add up to zero, as an
        interferometer does, so the data do not fix the image's position.
    power_share : float, default 0.25
        With closure sampling, the fraction of the products that are power spectra. The rest are bispectra.

    Returns
    -------
    TripleProducts

    See Also
    --------
    distoi.reconstruct : Recover the image.

    Examples
    --------
    >>> truth = distoi.load_image("m51", size=16)
    >>> data = distoi.simulate(truth, ratio=0.5, isnr=30, seed=0)
    >>> data.triplets.shape
    (129, 3)
    >>> round(data.chi2(truth), 1)
    1.0
    """
    settings = {"ratio": ratio, "isnr": isnr, "width": width, "sampling": sampling, "power_share": power_share}
    acquisition = Acquisition.parse(settings | ({} if cycles is None else {"cycles": cycles}), "simulate")
    return acquisition.measure(unit_flux(image, "simulate: the image"), seed)
