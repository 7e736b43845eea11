"""How far a run has come, and showing that on a terminal or in a log."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from distoi.support.wording import duration

_FIRST_LINE_SECONDS, _LONGEST_SILENCE = 2.0, 60.0


@dataclass
class Progress:
    total: int
    done: int = 0
    failed: int = 0
    workers: int = 0
    #: Trials a second.
    rate: float | None = None
    seconds_left: float | None = None
    #: What the run is waiting for, or how a long solve is doing.
    activity: str = ""
    #: The addresses of Dask's dashboard, and of its page of sweeps.
    dashboard: str = ""
    page: str = ""
    #: Every check that can be made without waiting for a queue has passed.
    started: bool = False

    def describe(self) -> str:
        parts = [f"{self.done:,}/{self.total:,} done"]
        parts += [f"{self.failed:,} failed"] if self.failed else []
        parts += [f"{self.rate:.3g} trials/s"] if self.rate else []
        parts += [f"{duration(self.seconds_left)} left"] if self.seconds_left else []
        return ", ".join(parts + ([self.activity] if self.activity else []))


def describe_addresses(dashboard: str | None, page: str | None) -> list[str]:
    return [f"{name}: {address}" for name, address in (("Dashboard", dashboard), ("Watch the sweep", page)) if address]


@contextlib.contextmanager
def display(quiet: bool = False) -> Iterator[Callable[[Progress], None]]:
    """A bar on a terminal, and otherwise plain lines that grow rarer."""
    console = Console()
    if quiet:
        yield lambda progress: None
    elif console.is_terminal:
        with Bar(BarColumn(24), TextColumn("{task.description}", markup=False), console=console) as bar:
            task = bar.add_task("")
            yield lambda now: bar.update(
                task, total=now.total, completed=now.done + now.failed, description=now.describe()
            )
    else:
        yield _plain_lines()


def _plain_lines() -> Callable[[Progress], None]:
    shown, gap, last = time.monotonic(), _FIRST_LINE_SECONDS, ""

    def show(progress: Progress) -> None:
        nonlocal shown, gap, last
        finished = progress.done + progress.failed == progress.total
        if (line := progress.describe()) != last and (finished or time.monotonic() - shown > gap):
            say(line)
            shown, gap, last = time.monotonic(), min(1.3 * gap, _LONGEST_SILENCE), line

    return show


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # a closed terminal or a full log must not end a run
        print(text, flush=True)
