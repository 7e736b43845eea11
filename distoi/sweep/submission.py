"""Submitting a sweep: everything between a sweep file and its results."""

import contextlib
import functools
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client

from distoi.support.errors import InputError, RunError, note
from distoi.support.location import Location
from distoi.support.wording import counted, describe_bytes, suggest
from distoi.sweep.cluster.board.link import BoardLink
from distoi.sweep.cluster.connection import DEFAULT_DASHBOARD, Target, connect
from distoi.sweep.cluster.queue.checks import queue_notes
from distoi.sweep.cluster.version_check import check_versions
from distoi.sweep.design.backlog import Backlog
from distoi.sweep.design.cluster_table import parse_memory
from distoi.sweep.design.dictionary import as_sweep_file
from distoi.sweep.design.plan import Plan, make_plan
from distoi.sweep.design.sweep_file import Sweep, read_sweep
from distoi.sweep.figure_names import FigureNames, check_figures
from distoi.sweep.printed_summaries import describe_answer, describe_failures, describe_results
from distoi.sweep.progress import Progress, describe_addresses, display, say
from distoi.sweep.ranking.answer import answer
from distoi.sweep.recorder import Recorder
from distoi.sweep.replay import SUBMITTED
from distoi.sweep.rescoring import rescore
from distoi.sweep.run_loop import Runner
from distoi.sweep.store.extension import before_redo, examine, finish_redo, prepare
from distoi.sweep.store.kept_settings import keep_stored_settings
from distoi.sweep.store.lock import Lease, refuse_if_in_use
from distoi.sweep.store.reader import open_results, read_attributes
from distoi.sweep.store.space import check_space, store_bytes
from distoi.sweep.store.trial_table import failures_by_cause
from distoi.tensor.zarr_engine import check_scratch


@dataclass(frozen=True)
class Submission:
    """A sweep that has passed every check that needs no cluster."""

    plan: Plan
    store: Location
    target: Target
    overwrite: bool
    #: The methods whose stored trials are to be replaced.
    redo: frozenset[str]
    #: What the user should know of the store, such as the settings that it keeps against today's defaults.
    of_store: list[str]

    @property
    def warnings(self) -> list[str]:
        of_queue = queue_notes(self.target.jobs) if self.target.jobs else []
        return list(filter(None, [*self.of_store, *self.plan.warnings, *of_queue]))

    @property
    def notes(self) -> list[str]:
        """What a run and a dry run both say of how the file was understood."""
        jobs = [self.target.jobs.describe()] if self.target.jobs else []
        return [
            *self.warnings,
            *jobs,
            f"Results go to {self.store}, and take up to {describe_bytes(store_bytes(self.plan))}",
        ]

    @property
    def scratch(self) -> str:
        """For trials whose settings name no other place."""
        return f"{self.store.absolute}.scratch"

    def check_scratch(self, limit: float, client: Client | None) -> None:
        for place, needed in self.plan.scratch_needs(limit, self.scratch).items():
            try:
                check_scratch(Location(place), needed, client)
            except InputError as error:
                raise InputError(f"{self.plan.sweep.path}: {error}") from None


def submit(
    sweep: str | os.PathLike[str] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    memory: str | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    methods: Mapping[str, Callable[..., Any]] | None = None,
    redo: str | Collection[str] = (),
) -> xr.Dataset:
    """Run the trials of a sweep that its store still lacks, and return all its results.

    This does what the command ``distoi submit`` does, and waits for the end. A script that calls it needs no
    ``__main__`` guard. See :doc:`/guides/sweeps`.

    Parameters
    ----------
    sweep : path-like or dict
        A sweep file, or a dictionary with the same tables and keys, which :doc:`/reference/settings` lists. In a
        dictionary, NumPy arrays may stand for lists, and functions for ``use`` or a metric. Its paths start at the
        working directory.
    output : path-like, optional
        The store for the results, as a path or an fsspec URL. By default it is the sweep's own ``output``, or else
        ``results/NAME.zarr``, where NAME is the sweep file's name, or ``sweep`` for a dictionary.
    client : distributed.Client, optional
        A client of the Dask cluster to run on. Give at most one of ``client``, ``scheduler`` and ``workers``. With
        none, the sweep's ``[cluster]`` table or Dask's configuration says where to run, or else this machine is used.
    scheduler : str, optional
        The address or the scheduler file of a running Dask cluster. See :doc:`/guides/clusters`.
    workers : int, optional
        How many workers to start on this machine. By default there is one for each core.
    memory : str, optional
        The memory of each such worker, as in ``"4GB"``.
    overwrite : bool, default False
        Discard the stored results first.
    quiet : bool, default False
        Print neither the progress nor the closing table.
    methods : dict, optional
        Functions of your own by name, as in ``{"mine": solve}``. The sweep can then list them like any other method.
        See :doc:`/guides/own-methods`.
    redo : str or list of str, optional
        The methods whose stored trials are to be replaced by new ones.

    Returns
    -------
    xarray.Dataset
        All the results in the store, with a dimension for each swept setting. :doc:`/reference/variables` lists the
        variables. A trial that fails raises nothing, and is marked in ``status`` and ``error``.

    Raises
    ------
    InputError
        If the sweep is not valid, or does not agree with its store.
    RunError
        If the run is cut short. What had finished is saved.

    See Also
    --------
    distoi.rank : Say which method wins.
    distoi.open_results : Read a store without running anything.

    Examples
    --------
    >>> sweep = {"image": "m51", "size": 8, "ratio": [0.5, 1], "isnr": [20, 40], "seed": 3, "method": ["am", "map"]}
    >>> results = distoi.submit({"sweep": sweep}, output="m51.zarr", quiet=True)
    >>> results.snr.sel(solver="map", isnr=20).mean(["image", "seed"]).values.round()
    array([10., 12.])

    A method's options go in a table of its own, as in ``{"sweep": sweep, "method": {"map": {"weight": [1, 10]}}}``.
    """
    if methods is not None and not (isinstance(methods, Mapping) and all(map(callable, methods.values()))):
        raise InputError('methods must give functions by name, as in methods={"mine": solve}.')
    functions = dict(methods or {})
    if isinstance(sweep, Mapping):
        name = Path(str(output or sweep.get("output") or "sweep")).stem
        read = read_sweep(Path(name), functions, as_sweep_file(sweep, functions))
    elif isinstance(sweep, str | os.PathLike):
        read = read_sweep(Path(sweep), functions)
    else:
        raise InputError(f"submit takes a sweep file's path or a dictionary, and this is a {type(sweep).__name__}.")
    submission = check(read, output, client, scheduler, workers, memory, DEFAULT_DASHBOARD, overwrite, redo)
    SUBMITTED.setdefault(submission.store.absolute, {}).update(functions)
    return run(submission, quiet)


def check(
    sweep: Sweep,
    output: str | os.PathLike[str] | None,
    client: Client | None,
    scheduler: str | None,
    workers: int | None,
    memory: str | None,
    dashboard: str,
    overwrite: bool,
    redo: str | Collection[str] = (),
) -> Submission:
    again = _methods_to_redo(redo, sweep, overwrite)
    try:
        limit = None if memory is None else parse_memory(memory)
    except InputError as error:
        raise InputError(f"memory = {memory!r} is not valid: {error}.") from None
    target = Target(client, scheduler, workers, sweep.queue, limit, dashboard)
    store, kept = Location(output or sweep.output), ""
    if not overwrite and (attributes := read_attributes(store)):
        sweep, kept = keep_stored_settings(sweep, attributes, again)
    try:
        plan = make_plan(sweep)
    except InputError as error:  # a kept setting may be part of the cause
        raise InputError(f"{error}\n{kept}".strip()) from None
    check_figures(plan)
    stored = examine(store, plan, overwrite, again)
    submission = Submission(plan, store, target, overwrite, again, [kept, *(stored.notes if stored else ())])
    if target.worker_memory:
        plan.check_memory(target.worker_memory)
        if not target.jobs:  # the nodes of a queue may have disks that this machine lacks
            submission.check_scratch(target.worker_memory, None)
    check_space(plan, store)
    return submission


def _methods_to_redo(given: str | Collection[str], sweep: Sweep, overwrite: bool) -> frozenset[str]:
    labels = {label.lower(): label for label in sweep.design.variants}
    is_list = isinstance(given, Collection) and not isinstance(given, str)
    names = [str(name).strip() for name in (given if is_list else [given] if given else ())]
    if names and overwrite:
        raise InputError("--redo keeps the other methods' trials, and --overwrite discards them. Give one.")
    for name in names:
        if name.lower() not in labels:
            raise InputError(
                f"{sweep.path}: --redo {name}: the file lists no such method. {suggest(name, labels.values())}"
            )
    return frozenset(labels[name.lower()] for name in names)


def run(submission: Submission, quiet: bool = False) -> xr.Dataset:
    store = submission.store
    for warning in submission.warnings if quiet else []:
        note(warning)
    submission.target.check()
    refuse_if_in_use(store)
    try:
        with Lease(store) as lease, _signals_stop(lease):
            _run_backlog(submission, lease, quiet)
    except RunError as error:
        reason, newline, log = str(error).partition("\n")
        remedy = f"The saved results are in {store}: submit again to go on from there."
        raise RunError(f"{reason}. {remedy}{newline}{log}") from None
    results = open_results(store.address)
    if not quiet:
        opening = f"Open the results with: distoi.open_results({store.address!r})"
        failures = describe_failures(failures_by_cause(results))
        found = answer(results)
        parts = [describe_results(results, found), describe_answer(found) if found else "", failures, opening]
        say("\n" + "\n\n".join(filter(None, parts)))
    return results


def _run_backlog(submission: Submission, lease: Lease, quiet: bool) -> None:
    plan, tell = submission.plan, (lambda text: None) if quiet else say
    progress = Progress(plan.total)
    lease.progress = asdict(progress)
    cluster = functools.partial(_checked_cluster, submission, lease, progress, quiet)
    with contextlib.ExitStack() as stack:
        # Whatever can still refuse the run must do so before --overwrite discards anything.
        runner = stack.enter_context(cluster(None)) if submission.overwrite else None
        if lease.stop_reason:
            raise RunError(lease.stop_reason)
        with _writing():
            arrays = prepare(submission.store, plan, submission.overwrite, submission.redo)
            rescore(arrays, plan, names := FigureNames(arrays, plan.sweep.metrics), lease, tell)
        recorder = Recorder(arrays, plan, lease, names)
        backlog = Backlog(plan, arrays.design, recorder.tally.done, recorder.searches.points)
        progress.done = plan.total - len(backlog)
        total = counted(plan.total, "trial")
        tell(f"{plan.sweep.path}: {total}, {progress.done:,} already done, {len(backlog):,} to run")
        for line in submission.notes:
            tell(line)
        if len(backlog):
            runner = runner or stack.enter_context(cluster(recorder))
            runner.run(recorder, backlog, plan.sweep.parcels, submission.scratch)
    recorder.searches.check_goals(is_over=True)
    with _writing():
        for label in finish_redo(submission.store, arrays, plan):
            note(f"No new trial of {label} succeeded, so its earlier ones stay as '{before_redo(label)}'.")


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"The store could not be written: {error.strerror or error}") from None


@contextlib.contextmanager
def _checked_cluster(
    submission: Submission, lease: Lease, progress: Progress, quiet: bool, recorder: Recorder | None
) -> Iterator[Runner]:
    """A runner on a cluster that has workers, and is fit for the plan."""
    target = submission.target
    with connect(target) as fleet:
        had_workers = bool(fleet.client.nthreads())
        check_versions(fleet.client)
        board = BoardLink(fleet, lease.token, submission.plan.sweep.path.stem, submission.store)
        progress.dashboard, progress.page = fleet.dashboard, board.page
        if not quiet:
            for line in describe_addresses(progress.dashboard, progress.page):
                say(line)
            if target.jobs and target.jobs.is_loopback:
                say("Only jobs on this machine can connect. For other nodes, set `interface` under [cluster].")
        with display(quiet) as show:
            runner = Runner(fleet, board, lease, progress, show, recorder)
            try:
                runner.wait_for_workers()
                if not had_workers:
                    check_versions(fleet.client)
                submission.plan.check_memory(fleet.memory)
                submission.check_scratch(fleet.memory, fleet.client)
                yield runner
            except BaseException as error:
                runner.close(str(error).partition("\n")[0] or "Interrupted")
                raise
            runner.close("")


@contextlib.contextmanager
def _signals_stop(lease: Lease) -> Iterator[None]:
    """Ctrl-C and its kin stop the run in good order. A second one acts as it always did."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    original = {number: signal.getsignal(number) for number in numbers}
    if hasattr(signal, "SIGHUP") and original[signal.SIGHUP] == signal.SIG_IGN:  # nohup
        del original[signal.SIGHUP]

    def stop(number: int, frame: object) -> None:
        lease.stop_reason = "Interrupted"
        signal.signal(number, original[number])

    for number in original:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in original.items():
            signal.signal(number, handler)
