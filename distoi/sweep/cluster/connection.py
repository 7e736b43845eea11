"""Getting a Dask client: the user's, one on a running scheduler, on queue jobs, or on this machine."""

import contextlib
import importlib.machinery
import logging
import multiprocessing.resource_tracker
import signal
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import distributed
import distributed.system
from distributed import Client

from distoi.preload import clear_errors_on_close
from distoi.support.cores import check_workers, core_count
from distoi.support.errors import InputError, RunError
from distoi.sweep.cluster.queue.checks import check_queue, obstacles_here
from distoi.sweep.cluster.queue.job_script import start_scheduler
from distoi.sweep.cluster.queue.scaling import job_pool
from distoi.sweep.cluster.version_check import check_versions
from distoi.sweep.cluster.workers import FixedSupply, Fleet, Supplier
from distoi.sweep.design.cluster_table import LOOPBACK, ONE_THREAD, QueueOptions

DEFAULT_DASHBOARD = f"{LOOPBACK}:8787"
_CONNECT_SECONDS = 10
_OWN_SCHEDULER = {
    # The runner sorts out who killed a worker; Dask's retries would only kill more of them.
    "distributed.scheduler.allowed-failures": 0,
    # A LocalCluster gives up for good a worker that is away 15 s after a death, as one that died again may be.
    "distributed.deploy.lost-worker-timeout": "365d",
    "distributed.admin.large-graph-warning-threshold": "1GB",
}


@dataclass(frozen=True)
class Target:
    """Where to run, in falling order of precedence. With none given, Dask's configuration is asked."""

    client: Client | None = None
    scheduler: str | None = None
    workers: int | None = None
    queue: QueueOptions | None = None
    memory: int | None = None
    dashboard: str = DEFAULT_DASHBOARD

    def __post_init__(self) -> None:
        check_workers(self.workers, self.scheduler, self.client)
        if isinstance(self.client, str | int):
            raise InputError(f"client = {self.client!r} is not a Dask client. Give an address as `scheduler`.")

    @property
    def address(self) -> str | None:
        """Of a scheduler that is already running, or the path of its scheduler file."""
        if self.scheduler or self.client or self.workers or self.queue:
            return self.scheduler
        return dask.config.get("scheduler-address", None) or dask.config.get("scheduler-file", None)

    @property
    def jobs(self) -> QueueOptions | None:
        return None if self.client or self.scheduler or self.workers else self.queue

    @property
    def worker_memory(self) -> float | None:
        """A worker's limit, where it is known before connecting."""
        if self.client or self.address:
            return None
        if self.jobs:
            return self.jobs.worker_memory
        return self.memory or distributed.system.MEMORY_LIMIT // (self.workers or core_count())

    def check(self) -> None:
        if obstacles := self.obstacles():
            raise InputError(obstacles[0])

    def obstacles(self) -> list[str]:
        """What stops a run here and now. What would stop it anywhere raises `InputError`."""
        if self.jobs:
            check_queue(self.jobs)
            return obstacles_here(self.jobs)
        if self.address and self.address.endswith(".json") and not Path(self.address).is_file():
            return [f"{self.address}: no such scheduler file. Start the scheduler first, or check the path."]
        return []


@contextlib.contextmanager
def connect(target: Target) -> Iterator[Fleet]:
    """Whatever is started here is also shut down here."""
    clear_errors_on_close()
    if target.client:
        yield Fleet(target.client, FixedSupply())
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        supplier: Supplier = FixedSupply()
        if target.address:
            client = _join(target.address)
        else:
            stack.enter_context(dask.config.set(_OWN_SCHEDULER))
            stack.enter_context(_script_hidden_from_workers())
            cluster = _start(target)
            stack.callback(_close, cluster)
            if target.jobs:
                supplier = stack.enter_context(job_pool(cluster, target.jobs))
            client = Client(cluster, set_as_default=False)
        stack.callback(_close, client)
        yield Fleet(client, supplier, ends_with_run=not target.address)


@contextlib.contextmanager
def checked_client(target: Target) -> Iterator[Client]:
    """A client on a running scheduler, once it has workers with this distoi."""
    target.check()
    with connect(target) as fleet:
        if not fleet.client.nthreads():
            check_versions(fleet.client)
            print(f"Waiting for workers at {fleet.client.scheduler.address}", flush=True)
            fleet.client.wait_for_workers(1)
        check_versions(fleet.client)
        try:
            yield fleet.client
        except distributed.KilledWorker:
            raise RunError("Workers kept dying under this solve. Give them more memory.") from None
        except Exception:
            fleet.check_connection()
            raise


def _join(address: str) -> Client:
    where: dict[str, Any] = {"scheduler_file" if Path(address).is_file() else "address": address}
    try:
        with warnings.catch_warnings(action="ignore"):  # distoi compares versions itself
            return Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address and that it runs; "
            "a tls:// address also needs certificates in Dask's configuration."
        ) from None


def _start(target: Target) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"), _interrupts_kept_from_workers():
            if target.jobs:
                return start_scheduler(target.jobs, target.dashboard)
            return distributed.LocalCluster(
                n_workers=target.workers or core_count(),
                threads_per_worker=1,
                memory_limit=target.worker_memory,
                host=LOOPBACK,
                dashboard_address=target.dashboard,
                worker_dashboard_address=None,
                env=ONE_THREAD,
                silence_logs=logging.CRITICAL,
            )
    except (OSError, RuntimeError, ValueError) as error:
        raise RunError(f"The cluster did not start: {error}") from None


def _close(resource: Any) -> None:
    with contextlib.suppress(Exception):  # its scheduler may be gone already
        resource.close(timeout=10)


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """A lost worker is routine here, and is reported in the run's own words."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "bokeh", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextlib.contextmanager
def _script_hidden_from_workers() -> Iterator[None]:
    """A spawned process runs the user's script again, unless the script seems to be a package's __main__."""
    main = sys.modules["__main__"]
    original = getattr(main, "__spec__", None)
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original


@contextlib.contextmanager
def _interrupts_kept_from_workers() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. Workers inherit this mask, and live until they are closed."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # its own start would lift the mask
    original = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, original)
