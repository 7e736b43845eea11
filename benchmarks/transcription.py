"""The paper in plain NumPy, line by line, with dense tensors and the full 6-D FFT.

It is the yardstick of the benchmarks and the reference of the tests, and shares no code with distoi.
"""

import itertools

import numpy as np


def replicate(triplets, values):
    """The data over every distinct order of each triplet."""
    orders = [
        (order, value) for row, value in zip(triplets, values, strict=True) for order in {*itertools.permutations(row)}
    ]
    return tuple(np.array([order for order, _ in orders]).T), np.array([value for _, value in orders])


def am(data, seed=0, restarts=5, tolerance=1e-3, most=200):
    """Algorithm 1, with backtracking projected gradient on each subproblem."""
    index, y = replicate(data.triplets, data.values)
    rng, pixels = np.random.default_rng(seed), np.prod(data.shape)

    def spectrum(u):
        return np.fft.fft2(u).ravel()

    def subproblem(u, fixed, at):
        def misfit(u):
            return np.sum(np.abs(fixed * spectrum(u)[at] - y) ** 2)

        step = 1.0
        for _ in range(most):
            plane = np.zeros(pixels, complex)
            np.add.at(plane, at, fixed.conj() * (fixed * spectrum(u)[at] - y))
            gradient, now = 2 * pixels * np.fft.ifft2(plane.reshape(data.shape)).real, misfit(u)
            while True:
                move = np.maximum(u - step * gradient, 0) - u
                if misfit(u + move) <= now + np.sum(gradient * move) + np.sum(move**2) / (2 * step) + 1e-15:
                    break
                step /= 2
            u = u + move
            if np.linalg.norm(move) <= tolerance * np.linalg.norm(u):
                break
        return u

    attempts = []
    for _ in range(restarts):
        start = rng.random(data.shape)
        u = [start / start.sum()] * 3
        for _ in range(most):
            before = list(u)
            for p in range(3):
                u[p] = subproblem(u[p], spectrum(u[p - 1])[index[p - 1]] * spectrum(u[p - 2])[index[p - 2]], index[p])
            if all(np.linalg.norm(a - b) <= tolerance * np.linalg.norm(b) for a, b in zip(u, before, strict=True)):
                break
        model = np.prod([spectrum(u[p])[index[p]] for p in range(3)], axis=0)
        attempts.append((np.sum(np.abs(model - y) ** 2), np.mean(u, axis=0)))
    return min(attempts, key=lambda attempt: attempt[0])[1]


def fourier(tensor, shape):
    return np.fft.fftn(tensor.reshape(tuple(shape) * 3), norm="ortho").reshape(tensor.shape)


def inverse_fourier(tensor, shape):
    return np.fft.ifftn(tensor.reshape(tuple(shape) * 3), norm="ortho").reshape(tensor.shape)


def summation(tensor):
    return (tensor.sum(0) + tensor.sum(1) + tensor.sum(2)) / 3


def summation_adjoint(matrix):
    return (matrix[None, :, :] + matrix[:, None, :] + matrix[:, :, None]) / 3


def noise_bound(data):
    drawn = [row for row in data.triplets if row.any()]
    alpha = np.mean([len({*itertools.permutations(row)}) for row in drawn])
    return np.sqrt(alpha * (2 * len(drawn) + 4 * np.sqrt(len(drawn))) * data.sigma**2 / 2)


def nm_tensor(data, nu=0.1, tolerance=5e-3, most=300, inner_tolerance=1e-3, inner_most=20):
    """Algorithm 2 up to the tensor, with the unitary DFT."""
    pixels = np.prod(data.shape)
    index, y = replicate(data.triplets, data.values / pixels**1.5)
    epsilon = noise_bound(data) / pixels**1.5

    def adjoint(values):
        tensor = np.zeros((pixels,) * 3, complex)
        tensor[index] = values
        return inverse_fourier(tensor, data.shape)

    def project(tensor):
        residual = fourier(tensor, data.shape)[index] - y
        return tensor + adjoint((min(1, epsilon / np.linalg.norm(residual)) - 1) * residual)

    def prox(tensor):
        dual, result = np.zeros((pixels, pixels)), np.maximum(tensor.real, 0)
        for _ in range(inner_most):
            values, vectors = np.linalg.eigh(dual + summation(result) / pixels)
            dual = vectors * np.minimum(values, threshold) @ vectors.T
            previous, result = result, np.maximum(tensor.real - summation_adjoint(dual), 0)
            if np.linalg.norm(result - previous) <= inner_tolerance * np.linalg.norm(result):
                break
        return result

    threshold = nu * np.linalg.eigvalsh(summation(adjoint(y).real))[-1] / pixels
    tensor = np.zeros((pixels,) * 3, complex)
    for _ in range(most):
        feasible = project(tensor)
        positive = prox(2 * feasible - tensor)
        previous, tensor = tensor, tensor + positive - feasible
        if np.linalg.norm(tensor - previous) <= tolerance * np.linalg.norm(previous):
            break
    return positive


def rank_one(tensor):
    """The symmetric higher-order power method, scaled to unit flux."""
    x = np.abs(np.linalg.eigh(summation(tensor))[1][:, -1])
    for _ in range(200):
        previous, x = x, tensor @ x @ x
        x /= np.linalg.norm(x)
        if np.linalg.norm(x - previous) < 1e-6:
            break
    return x / x.sum()


def nm(data, most=300):
    return rank_one(nm_tensor(data, most=most)).reshape(data.shape)
