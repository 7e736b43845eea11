"""Resuming and extending a store."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest
import scripted  # noqa: F401
import zarr
from common import assert_same_results, call, write_sweep

import distoi
from distoi.sweep.store import writer

BASE = {"image": ["m51"], "ratio": [0.5], "seed": 2, "method": ["scripted"], "size": 6}


def trials_run(client, tables="", output="a.zarr", **settings):
    """Submits, and returns the results and how many scripted trials it took."""
    journal = Path("journal").resolve()
    journal.write_text("")
    sweep = write_sweep(f"journal = '{journal}'\n{tables}", **BASE | settings)
    results = distoi.submit(sweep, output=output, client=client, quiet=True)
    return results, journal.read_text().count("start")


@pytest.mark.parametrize(
    ("change", "new_trials"),
    [
        ({"seed": 5}, 3),
        ({"ratio": [0.25, 0.5, 1]}, 4),
        ({"image": ["spikes:2", "m51"]}, 2),
        ({"method": ["a_long_name", "scripted"], "tables": "[method.a_long_name]\nuse = 'scripted'"}, 2),
        ({"isnr": [10, 30, "none"]}, 4),
        ({"size": [8, 6]}, 2),
        ({"method": ["scripted", "am"], "tables": "[method.am]\nrestarts = [1, 2]"}, 0),
        ({"tables": "[method.scripted]\nlevel = [3, 0]", "seed": 3}, 4),
    ],
    ids=str,
)
def test_only_new_trials_run_and_the_store_equals_a_fresh_one(client, change, new_trials):
    trials_run(client)
    extended, count = trials_run(client, **change)
    assert count == new_trials
    assert_same_results(extended, trials_run(client, output="fresh.zarr", **change)[0])


def test_a_method_that_repeated_along_a_dimension_can_start_to_vary_along_it(client):
    other = {"method": ["scripted", "other"]}
    table = "[method.other]\nuse = 'scripted'\nlevel = [0, 1]\n"
    trials_run(client, table, **other)
    table += "[method.scripted]\nlevel = [0, 2]"
    extended, count = trials_run(client, table, **other)
    assert count == 2
    assert_same_results(extended, trials_run(client, table, "fresh.zarr", **other)[0])


def test_cells_move_between_many_chunks(client, monkeypatch):
    monkeypatch.setattr(writer.schema, "_CELLS_PER_CHUNK", 3)
    trials_run(client, seed=[1, 4, 5, 9])
    extended, count = trials_run(client, seed=10, ratio=[0.25, 0.5])
    assert count == 16
    assert_same_results(extended, trials_run(client, output="fresh.zarr", seed=10, ratio=[0.25, 0.5])[0])


def test_a_value_taken_out_deletes_nothing(client, capsys):
    whole, _ = trials_run(client, ratio=[0.5, 1], isnr=[20, 30], method=["scripted", "am"])
    after, count = trials_run(client, seed=1)
    assert count == 0
    assert after.equals(whole)
    status = json.loads(call(capsys, "status", "a.zarr", "--json")[1])
    assert [status[key] for key in ("total", "done", "failed", "pending", "running")] == [1, 1, 0, 0, False]


def test_a_changed_setting_or_file_is_refused_until_overwrite(client):
    np.save("sky.npy", np.ones((6, 6)))
    before, _ = trials_run(client, image=["sky.npy"])
    np.save("sky.npy", np.eye(6))
    with pytest.raises(
        distoi.InputError, match=r"(?s)level: stored 0, now 2.*isnr: stored 30.0, now 20.0.*sky.npy.*--overwrite"
    ):
        trials_run(client, image=["sky.npy"], isnr=20, level=2)
    assert distoi.open_results("a.zarr").identical(before)
    with pytest.raises(distoi.InputError, match="no Dask scheduler answers"):
        distoi.submit("sweep.toml", output="a.zarr", scheduler="nonsense://", overwrite=True)
    assert distoi.open_results("a.zarr").identical(before)
    after = distoi.submit("sweep.toml", output="a.zarr", client=client, overwrite=True)
    np.testing.assert_allclose(after.truth[0, 0], np.eye(6) / 6)


def test_a_folder_that_is_not_a_store_is_never_written(client):
    Path("thesis").mkdir()
    Path("thesis/chapter.tex").write_text("precious")
    with pytest.raises(distoi.InputError, match="not a distoi result store"):
        distoi.submit(write_sweep(), output="thesis", client=client, overwrite=True)
    assert [path.name for path in Path("thesis").iterdir()] == ["chapter.tex"]


def test_a_store_of_a_later_format_is_refused(client):
    trials_run(client)
    Path("a.zarr/.zattrs").write_text('{"distoi_format": 99}')
    with pytest.raises(distoi.InputError, match="Upgrade distoi"):
        distoi.open_results("a.zarr")


@pytest.mark.slow
def test_a_store_may_be_a_url(client):
    trials_run(client, output="memory://results/a.zarr")
    extended, count = trials_run(client, output="memory://results/a.zarr", seed=3)
    assert count == 1
    assert_same_results(extended, trials_run(client, seed=3)[0])


@pytest.mark.parametrize("full_at", ["staged/snr/0", "a.zarr/reconstruction/0"])
def test_a_full_disk_ends_the_run_and_the_store_resumes(client, monkeypatch, full_at):
    before, _ = trials_run(client)
    write = writer.write_durably

    def write_until_full(path, content):
        if full_at in str(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(distoi.RunError, match="No space left.*submit again"):
        patch.setattr(writer, "write_durably", write_until_full)
        trials_run(client, seed=4)
    assert distoi.open_results("a.zarr").status.sum() == before.status.sum()
    assert_same_results(trials_run(client, seed=4)[0], trials_run(client, output="fresh.zarr", seed=4)[0])


def test_overwrite_discards_nothing_if_the_cluster_then_refuses_the_run(client):
    before, _ = trials_run(client)
    with pytest.raises(distoi.InputError, match="needs 9 GB"):
        distoi.submit(write_sweep(**BASE, memory=9e9), output="a.zarr", client=client, overwrite=True)
    assert distoi.open_results("a.zarr").identical(before)


def test_images_that_load_on_use_refuse_a_later_layout(client, monkeypatch):
    monkeypatch.setattr("distoi.sweep.store.reader._LARGEST_EAGER_VARIABLE", 0)
    before, _ = trials_run(client)
    assert before.reconstruction[0, 0, 0].notnull().all()
    trials_run(client, ratio=[0.25, 0.5])
    with pytest.raises(distoi.InputError, match="Open them again"):
        before.reconstruction.load()


def test_a_repeated_result_cut_off_between_two_chunks_is_run_again(client, monkeypatch):
    monkeypatch.setattr(writer.schema, "_CELLS_PER_CHUNK", 1)
    settings = {"method": ["scripted", "am"], "seed": 1, "restarts": [1, 2]}
    write = writer.write_durably

    def fail_once(path, content):
        if "a.zarr/status/0.0.0.0." in str(path) and any(path.parent.glob("0.0.0.0.*")):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    with monkeypatch.context() as patch, pytest.raises(distoi.RunError):
        patch.setattr(writer, "write_durably", fail_once)
        trials_run(client, **settings)
    assert (trials_run(client, **settings)[0].status == 1).all()


def test_the_default_size_turned_into_a_list_equals_a_fresh_run(client):
    trials_run(client, size=None)
    extended, count = trials_run(client, size=[8, 16])
    assert count == 2
    assert_same_results(extended, trials_run(client, output="fresh.zarr", size=[8, 16])[0])


def test_an_array_that_is_not_ours_is_never_deleted(client):
    trials_run(client)
    zarr.create_array("a.zarr", name="mine", shape=(1,), dtype="f8", zarr_format=2)
    with pytest.raises(distoi.InputError, match="holds mine"):
        trials_run(client, seed=3)
    assert Path("a.zarr/mine").is_dir()
