"""An image and the components beside it, fitted together.

    minimise χ²(x, θ) + weight·R(x) − 2 log p(θ)

A star and the pixels beneath it can trade flux, so fitting them in turn would creep. Within one fit the visibilities
are taken as linear in θ, and the caller mends what that misses.
"""

import numpy as np

from distoi.inference.likelihood.sky_likelihood import SkyLikelihood
from distoi.inference.unknowns import NearbySkies, Unknowns
from distoi.model.sky import Sky
from distoi.regularisation.lbfgs import Minimum, minimise
from distoi.regularisation.pixel_fit import Effort, image_of_roots, through_roots
from distoi.regularisation.priors import PRIORS
from distoi.regularisation.tuning import Start


def fit_jointly(
    data: SkyLikelihood, start: np.ndarray, prior: str, weight: float, effort: Effort, allowed: np.ndarray | bool = True
) -> tuple[Sky, Minimum]:
    """The minimum's point is the image."""
    forward, adjoint, penalty = data.transform.forward, data.transform.adjoint, PRIORS[prior]
    parameters, (fixed, share) = Unknowns(data), data.mixture
    nearby = NearbySkies(parameters, parameters.values)
    roots, count = np.sqrt(start.ravel() + Start.REVIVAL / start.size) * np.ravel(allowed), len(parameters.keys)

    # The unknowns for θ are made as stiff as the image's, since the optimiser has one scale for all.
    coefficients = forward(image_of_roots(roots, *data.shape))
    slopes = data.terms.slopes(fixed + share * coefficients)
    jacobian = data.noise.whitened((slopes @ nearby.slopes(coefficients).T).real.T)
    curvature = jacobian @ jacobian.T + np.diag(parameters.deviation**-2 + parameters.reach**-2)
    downhill = roots * adjoint(share * data.misfit_of_sky(fixed + share * coefficients)[1]).ravel()
    downhill -= roots * (roots @ downhill) / (roots @ roots)
    change = (2 * roots * downhill / (np.linalg.norm(downhill) or 1)).reshape(data.shape)
    stiffness = np.sum(data.noise.whitened((slopes @ (share * forward(change))).real) ** 2) + 1
    to_change = np.sqrt(stiffness) * np.linalg.inv(np.linalg.cholesky(curvature)).T
    walls = np.diag(curvature)
    low = np.maximum(parameters.low, parameters.values - parameters.reach)
    high = np.minimum(parameters.high, parameters.values + parameters.reach)
    is_flux = np.array([name == "flux" for _, name in parameters.keys], bool)
    high[is_flux] = np.minimum(high, parameters.values + data.model.image.flux)[is_flux]

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        roots, values = point[count:], parameters.values + to_change @ point[:count]
        chi2, of_image, of_values = nearby.misfit(data, image := image_of_roots(roots, *data.shape), values)
        value, gradient = penalty(image)
        surprise, beyond = parameters.surprise(values), values - values.clip(low, high)
        of_values += 2 * (surprise / parameters.deviation + walls * beyond)
        of_roots = through_roots(roots, of_image.ravel(), float(weight), gradient.ravel())
        total = chi2 + weight * value + surprise @ surprise + walls @ beyond**2
        return total, np.concatenate([of_values @ to_change, of_roots])

    start = np.concatenate([np.zeros(count), roots])
    found = minimise(objective, start, effort.tolerance, effort.max_iterations, effort.progress)
    values = np.clip(parameters.values + to_change @ found.point[:count], low, high)
    return parameters.model(values), found._replace(point=image_of_roots(found.point[count:], *data.shape))
