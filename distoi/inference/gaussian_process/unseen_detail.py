"""Where an image has detail at the limit of the array, the sky is likely to have more.

A texture is the same everywhere, and so is too sure of peaks and edges. Each draw therefore also scales the image's
finest detail by a random field, as far as the data would not see that.
"""

import numpy as np
import scipy.linalg

from distoi.inference.gaussian_process.laplace import Laplace
from distoi.inference.gaussian_process.spectrum import cosine_modes
from distoi.inference.gaussian_process.tuning import Curvatures, Details
from distoi.rasters.at_resolution import FWHM_PER_SIGMA, blurred


class UnseenDetail:
    def __init__(self, around: Laplace) -> None:
        centre, root = around.centre, around.curvature.root
        image, pixel = centre.sky.image, centre.data.pixel / centre.data.finest_fringe
        near, far = (blurred(image, width / pixel) for width in Details.BLURS)
        self._detail = Details.AMPLITUDES[centre.name] * (near - far) / (far + Details.FLOOR * far.max())
        self._down, self._across, wavenumbers = cosine_modes(image.shape, pixel, 1 / Details.WIDTH)
        deviations = np.exp(-2 * (np.pi * wavenumbers * Details.WIDTH / FWHM_PER_SIGMA) ** 2)
        self._deviations = deviations / np.linalg.norm(deviations)
        #: [pattern of the data, mode]: how many errors each mode would move each pattern by.
        self._seen = np.empty((len(root), deviations.size))
        for first in range(0, len(root), Curvatures.BLOCK):
            block = root[first : first + Curvatures.BLOCK, : image.size].astype(float) / centre.temperature**0.5
            of_logs = (block - (block @ image.ravel())[:, None]).reshape(-1, *image.shape) * image
            of_modes = self._down @ (of_logs * self._detail) @ self._across.T * self._deviations
            self._seen[first : first + len(block)] = of_modes.reshape(len(block), -1)
        gram = self._seen @ self._seen.T
        self._factor = scipy.linalg.cho_factor(gram + (1 + 1e-12 * np.trace(gram)) * np.eye(len(root)))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """To be added to the log of the image."""
        modes = rng.standard_normal(self._deviations.size)
        modes -= scipy.linalg.cho_solve(self._factor, self._seen @ modes) @ self._seen
        return self._detail * (self._down.T @ (modes.reshape(self._deviations.shape) * self._deviations) @ self._across)
