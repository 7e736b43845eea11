"""A method of one's own: χ² plus a penalty on roughness, by SciPy's L-BFGS. sweeps/own_method.toml runs it."""

import numpy as np
from scipy.ndimage import laplace
from scipy.optimize import minimize


def solve(data, *, seed, damping=1.0, steps=300):
    def objective(roots):  # the image is roots² / Σ roots², so it is positive and has unit flux
        roots, norm = roots.reshape(data.shape), roots @ roots
        image = roots**2 / norm
        chi2, gradient = data.misfit(image)
        pull = -0.1 * damping * image.size**2 * laplace(image)
        gradient += 2 * pull
        return chi2 + np.sum(pull * image), (2 * roots / norm * (gradient - np.sum(gradient * image))).ravel()

    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in data.shape), indexing="ij")
    start = np.exp(-4 * (x**2 + y**2)) * np.random.default_rng(seed).uniform(0.9, 1.1, data.shape)
    found = minimize(objective, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": steps})
    return found.x.reshape(data.shape) ** 2
