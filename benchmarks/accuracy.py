"""Has the imager lost anything? One table of the scorers' figures against those in accuracy.json.

    python benchmarks/accuracy.py [--quick] [--only CHECK] [--commit COMMIT] [--logs FOLDER] [--record]

It runs the scorers of ../shared, and images seeded skies of our own. --commit scores that commit's code. --logs keeps
what each check printed, and does not run one again that is already there. Exits 1 if a figure is lost.
"""

import argparse
import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from timing import TODAY, code_of

SCORER = TODAY.parent / "shared/bin/compare.py"
RECORD = Path(__file__).with_suffix(".json")
OWN_SKIES, QUICK_OWN_SKIES = 48, 6
#: The longest first, with compare.py's arguments.
CHECKS = {name: [name] for name in ("errors", "skies", "stars", "cubes", "scenes")} | {"problems": ["problems", "auto"]}
CHECKS |= {name: ["targets", "--only", name] for name in ("time", "snapshot", "face", "model", "line")}
#: A star in a ring, a binary, a star with poor errors, and two images.
QUICK = [("stars", "v1295"), ("stars", "AX Cir"), ("stars", "nu Hor"), ("skies", "young"), ("skies", "spotchange")]


class Figure(NamedTuple):
    #: Finds it in a scorer's output.
    pattern: str
    #: 1 if more is better, and −1 if less is. 0 for a cost, which compares only on one machine.
    direction: int
    #: How much worse than the record still counts as the same.
    slack: float = 0.0


# Another order of the same points changes a search's path. The slacks allow for that.
FIGURES = {
    "right": Figure(r"^(\d+) of \d+ right", 1),
    "cost": Figure(r"mean cost of ([\d.]+)", 0),
    "error ratio": Figure(r"^error ([\d.]+)x", -1, 0.04),
    "within 2 sd, %": Figure(r"^within 2 sd (\d+)%", 1, 3),
    "sd / error": Figure(r"^within.* sd / error ([\d.]+)", -1, 0.07),
    "SNR, dB": Figure(r"problems: ([\d.]+) dB", 1, 0.05),
    "within 1 sd, %": Figure(r"^within 1 sd (\d+)%", 1, 10),
}
#: Of a single data set.
ENTRY_FIGURES = {
    "is right": Figure(r"cost .* (?:good|doubtful|poor) +(.*)$", 1),
    "error": Figure(r"error ([\d.]+) \((?:informed|MiRA)", -1, 0.02),
}


def figures_in(check: str, printed: str, with_totals: bool) -> dict[str, float]:
    found = {}
    for name, figure in FIGURES.items() if with_totals else ():
        found |= {f"{check}: {name}": float(value) for value in re.findall(figure.pattern, printed, re.MULTILINE)}
    for name, figure in ENTRY_FIGURES.items():
        for entry, value in re.findall(rf"^(\S.*?) +{figure.pattern}", printed, re.MULTILINE):
            found[f"{check}, {entry}: {name}"] = float(value == "right" if name == "is right" else value)
    return found


def is_lost(name: str, recorded: float, now: float | None) -> bool:
    figure = (FIGURES | ENTRY_FIGURES)[name.rpartition(": ")[2]]
    return now is None or figure.direction * (recorded - now) > figure.slack + 1e-9


def write_own_skies(folder: Path, count: int) -> None:
    import components  # which another commit's code may not be able to import

    skies = [components.random_sky(seed) for seed in range(1000, 1000 + count)]
    for sky in skies:
        components.write(sky, folder / f"{sky.seed}.oifits")
    (folder / "truths.json").write_text(json.dumps({sky.seed: (sky.kind, sky.star) for sky in skies}))


def score_own_skies(folder: Path) -> None:
    """In the scorers' own words. None of these skies has a companion, and only plain stars have no other light."""
    import distoi

    rights, misses = [], []
    for seed, (kind, truth) in json.loads((folder / "truths.json").read_text()).items():
        found = distoi.image(folder / f"{seed}.oifits", samples=0, workers=1, quiet=True).summary()
        kinds = [part["kind"] for part in found["components"]]
        star = found["components"][0] if kinds[:1] == ["star"] else {}
        is_extended = found["image_flux"] > 0.02 or not {"ring", "gaussian"}.isdisjoint(kinds)
        is_right = "companion" not in kinds and is_extended == (kind not in ("point", "plain star"))
        rights.append(is_right and found["verdict"] == "good")
        for other in (part for part in found["components"] if part["kind"] in ("ring", "gaussian") and part["index"]):
            star = star | {"index": -other["index"], "index_error": other["index_error"]}  # it is against the star's
        quoted = [name for name in truth if star.get(f"{name}_error")]
        misses += [abs(star[name] - truth[name]) <= star[f"{name}_error"] for name in quoted]
        print(f"{kind} {seed}  cost -  {found['verdict']}", "right" if rights[-1] else kinds)
    print(f"{sum(rights)} of {len(rights)} right\nwithin 1 sd {sum(misses) / max(len(misses), 1):.0%}")


def printed(code: Path, log: Path, words: list[object]) -> str:
    if not log.exists():
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PYTHONPATH": str(code), "PATH": path}
        run = subprocess.run([sys.executable, *map(str, words)], env=environment, capture_output=True, text=True)
        log.write_text(run.stdout + run.stderr)
    return log.read_text()


def measured(options: argparse.Namespace, code: Path, folder: Path) -> dict[str, float]:
    runs = [(check, "") for check in CHECKS] if not options.quick else QUICK
    if not SCORER.exists():
        print(f"{SCORER} is absent, so only our own skies are scored.")
        runs = []
    runs = [run for run in [*runs, ("own", "")] if run[0] in (options.only or [run[0]])]
    if ("own", "") in runs:
        write_own_skies(folder, QUICK_OWN_SKIES if options.quick else OWN_SKIES)

    def figures_of(run: tuple[str, str]) -> dict[str, float]:
        check, entry = run
        words = [__file__, "--score", folder] if check == "own" else [SCORER, *CHECKS[check]]
        words += ["--only", entry] * bool(entry)
        found = figures_in(check, text := printed(code, folder / f"{check}{entry}.log", words), not options.quick)
        if not found:
            sys.exit(f"{check} gave no figure:\n{text}")
        return found

    with ThreadPoolExecutor(options.jobs) as pool:
        return {name: value for found in pool.map(figures_of, runs) for name, value in found.items()}


def compared(now: dict[str, float], record: dict[str, float], is_quick: bool) -> bool:
    """Prints every total, and the single data sets that changed. True if nothing is lost."""
    checks = {re.split("[,:]", name)[0] for name in now}
    names = [*now, *(name for name in record if not is_quick and name not in now and name.split(":")[0] in checks)]
    print(f"{'':48}{'recorded':>10}{'now':>10}")
    losses = 0
    for name in names:
        old, new = record.get(name), now.get(name)
        lost = old is not None and is_lost(name, old, new)
        gained = new is not None and (old is None or is_lost(name, new, old))
        if is_quick or lost or gained or "," not in name.split(":")[0]:
            shown = "".join(f"{'-' if value is None else f'{value:g}':>10}" for value in (old, new))
            print(f"{name:48}{shown}", " LOST" if lost else " better" * (gained and old is not None))
        losses += lost
    print(f"{losses} of {len(names)} figures lost")
    return not losses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", action="append", choices=[*CHECKS, "own"])
    parser.add_argument("--commit")
    parser.add_argument("--logs", type=Path)
    parser.add_argument("--record", action="store_true")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--score", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.score:
        return score_own_skies(options.score)
    with (
        code_of(options.commit) if options.commit else contextlib.nullcontext(TODAY) as code,
        tempfile.TemporaryDirectory() as scratch,
    ):
        (folder := options.logs or Path(scratch)).mkdir(exist_ok=True)
        now = measured(options, code, folder.resolve())
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    holds = compared(now, record, options.quick)
    if options.record:
        RECORD.write_text(json.dumps(record | now, indent=1, ensure_ascii=False) + "\n")
    sys.exit(0 if holds or options.record else 1)


if __name__ == "__main__":
    main()
