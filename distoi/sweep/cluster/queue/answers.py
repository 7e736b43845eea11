"""What an answer of sbatch or qsub says of the job, once a site's wrapper has dressed it up."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from distoi.sweep.cluster.queue.shell import Reply

# A site's qsub may be a wrapper of sbatch, so these hold for both.
_SENTENCE = re.compile(r"(?im)^[ \t]*(?:\w+: *)?Submitted batch job +(\d+)(?: +on cluster +([\w.-]*\w))?[ \t.]*$")
_ID = re.compile(r"\d+(\[\])?([.;]\S+)?")
_ID_WITH_SERVER = re.compile(r"\d+(\[\])?[.;][A-Za-z][\w.:@-]*")
_LOST_CONTACT = re.compile(r"(?i)timed? ?out|zero bytes|end of (file|message)|reset by peer|broken pipe|protocol error")


class Verdict(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Answer:
    verdict: Verdict
    #: The job's id, where the answer leaves no doubt of it. SLURM's may end in ";cluster".
    job: str = ""
    complaint: str = ""


def read_answer(reply: Reply) -> Answer:
    said = f"{reply.out}\n{reply.err}"
    announced = {f"{number};{cluster}".rstrip(";") for number, cluster in _SENTENCE.findall(said)}
    if announced:  # even if the wrapper failed afterwards
        return Answer(Verdict.ACCEPTED, announced.pop() if len(announced) == 1 else "")
    ids = {line for line in map(str.strip, said.splitlines()) if _ID.fullmatch(line)}
    if reply.status == 0 and ids:
        job = ids.pop()
        # A bare number among other lines may belong to a banner.
        is_sure = not ids and (job == reply.out.strip() or _ID_WITH_SERVER.fullmatch(job))
        return Answer(Verdict.ACCEPTED, job if is_sure else "")
    if reply.status == 0:
        return Answer(Verdict.UNKNOWN, complaint=f"{reply.command} gave no job number: {' '.join(said.split())}")
    is_refused = (reply.status or 0) > 0 and not ids and not _LOST_CONTACT.search(said)
    return Answer(Verdict.REFUSED if is_refused else Verdict.UNKNOWN, complaint=reply.complaint)
