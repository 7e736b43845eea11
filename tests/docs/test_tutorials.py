"""The tutorials run as they are written, and what they say of the results is true."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from astropy.io import fits
from common import ROOT

import distoi

pytestmark = pytest.mark.docs


def followed(name):
    """What it printed."""
    words = [sys.executable, Path(__file__).with_name("tutorial.py"), ROOT / f"docs/tutorials/{name}.md"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(words, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def test_am_is_ahead_at_every_ratio():
    printed = followed("paper")
    snr = distoi.open_results("results/paper.zarr").snr.mean("seed").squeeze()
    assert (snr.sel(solver="am") > snr.sel(solver="nm")).all() and (snr.diff("ratio") > 0).all()
    assert "240 trials" in printed and "/sweeps" in printed and Path("snr.png").exists()


def test_the_tuned_method_lies_between_am_and_auto():
    followed("own-method")
    assert list(distoi.rank("results/mine.zarr")["method"].drop_duplicates()) == ["auto", "mine", "am"]
    pair = distoi.open_results("results/mine.zarr").sel(solver=["mine", "am"])
    rankings = [distoi.rank(pair.isel(seed=slice(seeds))).set_index("method") for seeds in (5, 15)]
    assert [ranking["verdict"]["am"] for ranking in rankings] == ["tie", "behind"]
    assert Path("results/mine.html").exists()


def test_the_star_and_the_clump_have_the_flux_that_was_put_in():
    printed = followed("oifits")
    # The star and the pixels beneath it trade a few per cent, as the processor rounds.
    assert fits.getdata("final.fits", "COMPONENTS")["FLUX"][0] == pytest.approx(0.4, abs=0.05)
    assert float(re.search(r"West less East: ([\d.]+)", printed)[1]) == pytest.approx(0.05, abs=0.01)
    assert [fits.getval(f"{name}.fits", "VERDICT") for name in ("disc", "final", "ring")] == ["good", "good", "poor"]
    assert "Nearest rival: a star of 40 %" in printed
