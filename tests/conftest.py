import os

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# An idle cluster of two workers would spend a tenth of a core on watching itself, and the tests keep several.
os.environ.setdefault("DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL", "500ms")
os.environ.setdefault("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")

import pytest
from distributed import Client, LocalCluster
from hypothesis import settings
from skies import BINARY, observed_points

import distoi

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DISTOI_IMAGES", raising=False)


@pytest.fixture(scope="session")
def client():
    """Two worker processes, shared by the tests that do them no harm."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GB", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def binary():
    observed_points(BINARY).writeto("binary.oifits")
    return distoi.read_oifits("binary.oifits")
