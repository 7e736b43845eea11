"""NM with `transform = "fft"`, and the tensor that either transform keeps."""

from pathlib import Path

import dask.array
import dense
import numpy as np
import pytest
import transcription
from common import write_sweep
from distributed import Client, get_task_stream
from processes import Cluster

import distoi
from distoi.methods import nm
from distoi.methods.nm.options import NmOptions
from distoi.regularisation.context import Context
from distoi.tensor.fft_transform import FftTransform

DATA = distoi.simulate(distoi.load_image("eta_carinae", (7, 5)), ratio=2, width=0.4)


def difference(result, expected):
    return np.linalg.norm(result.image - expected.image) / np.linalg.norm(expected.image)


@pytest.mark.parametrize(("shape", "thickness"), [((4, 3), 5), ((2, 5), 10)])
def test_the_transform_and_its_adjoint_against_the_six_dimensional_fft(shape, thickness):
    rng, pixels = np.random.default_rng(1), np.prod(shape)
    tensor, values = dense.supersymmetric(rng.normal(size=(pixels,) * 3)), rng.normal(size=(31, 2)) @ (1, 1j)
    triplets = np.vstack([rng.integers(0, pixels, (29, 3)), [[0, 0, 0], [0, 1, 1]]])
    transform = FftTransform(shape, triplets, thickness)
    forward, adjoint = transform.forward(dask.array.from_array(tensor, (thickness, -1, -1))), transform.adjoint(values)
    assert all(sum(name.startswith(("fft2", "ifft2")) for name in one.dask.layers) == 3 for one in (forward, adjoint))
    forward, adjoint = dask.compute(forward, adjoint, scheduler="synchronous")
    np.testing.assert_allclose(forward, transcription.fourier(tensor, shape)[tuple(triplets.T)] * pixels**1.5)
    np.testing.assert_allclose(adjoint, dense.supersymmetric(adjoint), atol=1e-5)
    assert np.sum(adjoint * tensor) == pytest.approx(np.vdot(values, forward).real, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"lowrank": "unfolding", "max_iterations": 10}, {"inner_steps": 2, "max_iterations": 4}], ids=str
)
def test_it_agrees_with_the_default_on_an_image_that_is_not_square(options):
    result = distoi.reconstruct(DATA, "nm", transform="fft", chunk_rows=4, **options)
    expected = distoi.reconstruct(DATA, "nm", **options)
    assert difference(result, expected) < 1e-4 and result.iterations == expected.iterations
    assert result.objective == pytest.approx(expected.objective, rel=1e-4)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("damage", "first"), [(lambda path: None, 3), (Path.unlink, 1)])
def test_an_interrupted_solve_goes_on_from_its_checkpoint_if_that_is_whole(damage, first):
    def stop(iteration, residual):
        if iteration == 2:
            raise KeyboardInterrupt

    options, seen = NmOptions(transform="fft", chunk_rows=4, max_iterations=4, extraction="sum"), []
    with pytest.raises(KeyboardInterrupt):
        nm.solve(DATA, options, Context(0, stop))
    damage(next(Path().glob("distoi-scratch/*/primal/c/2/1/0/0")))
    result = nm.solve(DATA, options, Context(0, lambda at, _: seen.append(at)))
    assert seen[0] == first
    assert difference(result, distoi.reconstruct(DATA, "nm", max_iterations=4, extraction="sum")) < 1e-4


def test_a_kept_tensor_opens_lazily_with_named_modes(client):
    keys = {"size": "5x4", "seed": 1, "transform": ["pruned", "fft"], "max_iterations": 4, "extraction": "sum"}
    results = distoi.submit(write_sweep(method="nm", keep_tensor=True, **keys), client=client).squeeze()
    assert len(set(results.tensor.values)) == 2
    for transform in keys["transform"]:
        tensor = distoi.open_tensor(results.tensor.sel(transform=transform))
        assert tensor.dims == ("pixel_1", "pixel_2", "pixel_3") and isinstance(tensor.data, dask.array.Array)
        summed = tensor.sum(["pixel_2", "pixel_3"]).compute(scheduler="synchronous")
        image = summed.set_index(pixel_1=["row_1", "column_1"]).unstack()
        np.testing.assert_allclose(image / image.sum(), results.reconstruction.sel(transform=transform), atol=1e-6)
    for wrong, message in ((results.tensor, "Pick one"), ("", "kept no tensor"), ("results", "not a kept tensor")):
        with pytest.raises(distoi.InputError, match=message):
            distoi.open_tensor(wrong)


@pytest.mark.slow
def test_at_the_papers_size_it_stays_within_two_small_workers():
    data, options = distoi.simulate(distoi.load_image("eta_carinae", 16), 0.75), {"max_iterations": 4}
    with Cluster() as cluster, Client(cluster.address, set_as_default=False) as client:
        for _ in range(2):
            cluster.add_worker(memory="1GB")
        client.wait_for_workers(2)
        workers = set(client.nthreads())
        with get_task_stream(client) as stream:
            result = distoi.reconstruct(data, "nm", client=client, transform="fft", **options)
        assert {task["worker"] for task in stream.data} == set(client.nthreads()) == workers
        assert not any(
            client.run(lambda dask_worker: dask_worker.data.cumulative_metrics["disk-write", "bytes"]).values()
        )
    assert difference(result, distoi.reconstruct(data, "nm", **options)) < 1e-3
