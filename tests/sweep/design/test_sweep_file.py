"""Sweep files, good and bad, as far as --dry-run goes."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from common import ROOT, call, write_sweep

import distoi
from distoi.sweep.design.sweep_file import read_sweep


def test_dry_run_shows_dimensions_count_and_memory_and_writes_nothing(capsys):
    status, out, _ = call(capsys, "submit", ROOT / "sweeps/eta_carinae.toml", "--dry-run")
    assert status == 0
    for words in ("240 trials", "ratio (4)", "eta_carinae (model)", "nm: 40 trials", "MB of memory"):
        assert words in out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"raito": [1]}, "unknown setting 'raito'. Did you mean 'ratio'?"),
        ({"method": ["amm"]}, "unknown method 'amm'. Did you mean 'am'?"),
        ({"method": None}, "'method' is missing"),
        ({"ratio": None}, "'ratio' is missing"),
        ({"tables": "[method.am]\nrestart = 2"}, "Did you mean 'restarts'?"),
        ({"tables": "[method.am]\nrestarts = true"}, "restarts = True is not valid"),
        ({"tables": "[method.am]\nseed = [7]"}, "seed 7 is not among"),
        ({"tables": "[method.mine]\nrestarts = 2"}, 'use = "am"'),
        ({"tables": "[clutser]"}, "Did you mean 'cluster'?"),
        ({"tables": "isnr = 3,5"}, "not valid TOML"),
        ({"tables": "isnr = nan"}, "isnr = nan is not valid"),
        ({"ratio": []}, "ratio = [] is empty"),
        ({"ratio": [0.5, 0]}, "ratio = 0 is not valid"),
        ({"ratio": [100]}, "Lower `ratio`"),
        ({"seed": -1}, "seed = -1 is not valid"),
        ({"seed": 10**9}, "past the limit"),
        ({"seed": 10**6, "ratio": [0.1, 0.2, 0.3], "isnr": list(range(400))}, "1,200,000,000 trials"),
        ({"image": ["eta_carina"]}, "Did you mean 'eta_carinae'?"),
        ({"image": ["gone.fits"]}, "gone.fits: no such file"),
        ({"image": ["spikes:99"]}, "Use 1 to 36 spikes"),
        ({"size": 10**6}, "2 to 1024 pixels"),
        ({"method": ["nm"], "size": 256}, "Lower `size`"),
        ({"method": ["nm"], "size": 128, "engine": "memory"}, "Lower `size`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_before_anything_starts(capsys, settings, words):
    status, _, error = call(capsys, "submit", write_sweep(**settings))
    assert status == 2
    assert "sweep.toml" in error and words in error
    assert not Path("results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_and_line_ends_read_as_the_clean_file(encoding):
    clean = Path(write_sweep("# étoile"))
    Path("other.toml").write_bytes(clean.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    ours, theirs = read_sweep(clean), read_sweep(Path("other.toml"))
    assert (ours.design, ours.text) == (theirs.design, theirs.text)


def test_letter_case_and_number_forms_do_not_matter():
    clean = read_sweep(Path(write_sweep("[method.am]\nrestarts = 2\nstart = 'noise'", ratio=[1.0])))
    Path("loud.toml").write_text(
        "[Sweep]\nIMAGE = 'Eta_Carinae'\nRatio = [1, 1.0]\nseed = [0, 1]\nmethod = 'AM'\nsize = '6x6'\n"
        "[Method.AM]\nRestarts = 2.0\nstart = 'Noise'"
    )
    assert read_sweep(Path("loud.toml")).design == clean.design


def test_help_imports_no_numerical_library():
    code = "import sys, distoi.cli; sys.exit(bool({'numpy', 'dask', 'pydantic'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("sweeps/**/*.toml"), *ROOT.glob("deploy/*.toml")]), ids=lambda path: path.name
)
def test_the_shipped_sweep_files_are_valid(path):
    assert read_sweep(path).design.variants


@pytest.mark.parametrize("flags", [[], ["--observations"]])
def test_init_writes_a_file_that_is_valid_with_its_comments_on_or_off_and_overwrites_nothing(capsys, flags):
    call(capsys, "simulate", "m51", "--output", "star.oifits")
    assert call(capsys, "init", *flags)[0] == call(capsys, "submit", "sweep.toml", "--dry-run")[0] == 0
    text = re.sub(r"(?m)^# (\[|\w+ = )", r"\1", Path("sweep.toml").read_text())
    Path("sweep.toml").write_text(text)
    assert read_sweep(Path("sweep.toml")).design.variants
    assert call(capsys, "init")[0] == 2 and Path("sweep.toml").read_text() == text


def test_a_profile_that_misses_the_low_frequencies_is_warned_of_in_a_dry_run_and_from_python(capsys, client):
    def dry_run(**keys):
        return call(capsys, "submit", write_sweep(size=[16, 24], ratio=[0.25, 0.75], **keys), "--dry-run")

    assert re.findall(r"Warning: at (\S+) with width = 0.25, only \d+ of", dry_run()[1]) == ["24×24"]
    assert "Warning" not in dry_run(cycles=[1.5, 2])[1]
    assert "`width` and `cycles`" in dry_run(cycles=2, width=0.25)[2]
    with pytest.warns(UserWarning, match="Set cycles = 2"):
        distoi.submit(write_sweep(size=24, seed=1, restarts=1), client=client, quiet=True)
