"""Dividing a cluster's threads among its sweeps, so that each gets about the same time on them."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

# A sweep gets a thread more than its share for each so many seconds that it is behind, or for each trial's length if
# that is more. A newcomer falls behind by a second or two for each thread while the others make room, and must not
# be paid for that with threads that it may then keep for minutes.
_LEAST_TURN_SECONDS = 10.0


@dataclass(eq=False)
class Claim:
    #: How many threads the sweep has work for, how many it runs on, and how many it may have.
    wanted: int = 0
    running: int = 0
    allotted: int = 0
    #: The seconds of thread time that count against it, and those of its longest task so far.
    served: float = 0.0
    longest: float = 0.0


def charge(claims: Sequence[Claim], threads: int, seconds: float) -> None:
    """A thread that was free for a sweep counts, used or not. Otherwise a slow submitter would gather them all."""
    running = sum(claim.running for claim in claims)
    for claim in claims:
        free_for_it = threads - (running - claim.running)
        claim.served += seconds * max(claim.running, min(claim.allotted, free_for_it))


def allot(claims: Sequence[Claim], threads: int) -> None:
    """Each thread in turn goes to the sweep that would otherwise be furthest behind."""
    turn = max(_LEAST_TURN_SECONDS, *(claim.longest for claim in claims))
    waiting = sorted((claim.served, number) for number, claim in enumerate(claims) if claim.wanted)
    for claim in claims:
        claim.allotted = 0
    for _ in range(threads):
        if not waiting:
            return
        served, number = heapq.heappop(waiting)
        claims[number].allotted += 1
        if claims[number].allotted < claims[number].wanted:
            heapq.heappush(waiting, (served + turn, number))
