"""The details that a user's method returns, and the sweep's metrics."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import scripted  # noqa: F401
from common import assert_same_results, call, write_sweep

import distoi
from distoi.sweep.store.writer import ResultArrays


def solve(data, *, seed):
    details = {"final loss": seed / 2, "trace": np.arange(1 + 200 * seed), "settled": seed > 0, "residual": [3, 2]}
    details |= {"snr": 99, "words": "text", "table": np.eye(2), "a/b": 1, "validation": 7}
    return distoi.Result(np.ones(data.shape), details=details)


def submit(client, output, tables="", **settings):
    sweep = write_sweep(tables, **{"method": ["mine", "scripted"], "size": 4, "seed": 3} | settings)
    with warnings.catch_warnings(record=True, action="always") as notes:
        results = distoi.submit(sweep, client=client, output=output, methods={"mine": solve}, quiet=True)
    return results, "\n".join(str(one.message) for one in notes)


@pytest.mark.slow
def test_numbers_and_curves_are_stored_and_the_rest_draws_a_note(client, capsys):
    results, notes = submit(client, "a.zarr")
    own = results.sel(solver="mine").squeeze()
    assert own["final loss"].values.tolist() == [0, 0.5, 1] and own.settled.values.tolist() == [0, 1, 1]
    assert own.trace.count("trace_step").values.tolist() == [1, 201, 401] and own.trace[2, -1] == 400
    assert (own.detail_snr == 99).all() and (own.snr < 9).all() and (own.validation == 7).all()
    assert own.detail_residual.values.tolist() == [[3, 2]] * 3 and results.trace.sel(solver="scripted").isnull().all()
    for name, words in {
        "snr": "stored as `detail_snr`",
        "words": "is a str",
        "table": "2 dim",
        "a/b": "a name",
    }.items():
        (line,) = [line for line in notes.splitlines() if f"details['{name}']" in line]
        assert words in line
    for ending in ("csv", "nc", "fits"):
        assert call(capsys, "export", "a.zarr", "--output", f"a.{ending}")[0] == 0
    assert "final loss" in Path("a.csv").read_text()

    submit(client, "b.zarr", seed=[0])
    assert_same_results(submit(client, "b.zarr")[0], results)
    submit(client, "c.zarr", seed=[1], method="mine")
    assert_same_results(distoi.merge(["c.zarr", "b.zarr"], output="d.zarr"), results)


@pytest.mark.slow
def test_a_crash_while_a_figure_is_added_leaves_a_store_that_opens_and_resumes(client, monkeypatch):
    create = ResultArrays._create_variable

    def crash(self, name, *others):
        array = create(self, name, *others)
        if name == "settled":
            Path("a.zarr/settled/.zattrs").unlink()
            raise OSError("cut off")
        return array

    with monkeypatch.context() as patch, pytest.raises(distoi.RunError, match="cut off"):
        patch.setattr(ResultArrays, "_create_variable", crash)
        submit(client, "a.zarr", method="mine")
    assert distoi.open_results("a.zarr").status.count() == 0
    assert_same_results(submit(client, "a.zarr")[0], submit(client, "b.zarr")[0])


METRICS = """\
import numpy as np
def miss(image, truth):
    image -= truth
    return np.linalg.norm(image) / np.linalg.norm(truth)
def misfit(data, image):
    return data.misfit(image)[0] / len(data.values)
def profile(image):
    return image.sum(axis=0) * FACTOR
"""
TABLE = "[metrics]\n" + "\n".join(f"{name} = 'metrics.py:{name}'" for name in ("miss", "misfit", "profile"))


@pytest.mark.slow
def test_metrics_apply_to_every_method_and_a_mended_or_new_one_costs_no_solve(client):
    Path("metrics.py").write_text(METRICS)
    first, notes = submit(client, "a.zarr", TABLE, size=[4, 6])
    assert notes.count("[metrics] profile is not stored: it raised NameError") == 1 and "line 8, in profile" in notes
    assert (first.status == 1).all() and "profile" not in first
    np.testing.assert_allclose(-20 * np.log10(first.miss), first.snr, 1e-5)
    np.testing.assert_allclose(first.misfit, first.chi2, 1e-4)
    assert distoi.rank(first, "miss", direction="lower").method[0] == distoi.rank(first).method[0]

    for factor in (1, 2):
        Path("metrics.py").write_text(f"{METRICS}FACTOR = {factor}")
        mended = submit(client, "a.zarr", TABLE, size=[4, 6])[0]
        np.testing.assert_allclose(mended.profile.sum("profile_step"), factor, 1e-6)
    assert (mended.from_run == 0).all()
    assert_same_results(mended, submit(client, "b.zarr", TABLE, size=[4, 6])[0])


def test_on_observations_a_metric_gets_the_data_and_a_method_keeps_its_details(client, binary):
    def flat(data):
        return distoi.Result(np.ones(data.shape), details={"mine": 3})

    def misfit(image, data):
        return data.misfit(image)[0] / len(data.values)

    table = {"data": "binary.oifits", "method": ["flat", "map"], "size": 12, "fov": 10, "folds": 0}
    results = distoi.submit({"sweep": table, "metrics": {"misfit": misfit}}, client=client, methods={"flat": flat})
    assert results.mine.sel(solver="flat") == 3 and "detail_flux" not in results
    np.testing.assert_allclose(results.misfit[..., 1], results.chi2[..., 1], 0.02)  # whose phases are not wrapped
    with pytest.raises(distoi.InputError, match="Observations have no truth"):
        distoi.submit({"sweep": table | {"method": "map"}, "metrics": {"miss": lambda image, truth: 0}})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("snr = 'metrics.py:miss'", "the results use that name"),
        ("a = 'metrics.py:mis'", "Did you mean 'miss'"),
        ("a = 'metrics.py:other'", "some of (image, data, truth)"),
        ("a = 3", "a table of functions by name"),
    ],
)
def test_a_bad_metric_is_refused(capsys, line, message):
    Path("metrics.py").write_text(METRICS + "def other(picture): pass")
    status, _, error = call(capsys, "submit", write_sweep(f"[metrics]\n{line}"))
    assert status == 2 and "sweep.toml: [metrics]" in error and message in error
