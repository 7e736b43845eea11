"""The report's answer and its controls, in a real browser."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
import scripted  # noqa: F401
from report_page import opened

import distoi
from distoi.report.explorer import trials
from distoi.report.page import render

pytestmark = pytest.mark.slow
HOSTILE = "<img src=x onerror=alert(1)>$$x$$"
RATIOS, SEEDS = [0.25, 0.5, 1.0], 4


def sharp(data, *, seed, spread=1.0, kind="a"):
    rows, columns = np.indices(data.shape)
    image = np.exp(-((rows - 1) ** 2 + (columns - 4) ** 2) / spread) + 0.002 * seed + 0.01 * (kind == "b")
    return distoi.Result(image, details={"loss": (1 + seed) / np.arange(1, 500 + 100 * seed)})


@pytest.fixture(scope="module")
def results(client, tmp_path_factory):
    """Of twelve methods. The best comes last, and is searched."""
    methods = {f"level{at}": {"use": "scripted", "level": at} for at in range(9)}
    methods["level0"]["level"] = [0, 20]
    methods |= {HOSTILE: {"use": "scripted", "fault": "raise"}, "plain": {"use": "scripted", "level": 30}}
    space = {"spread": {"from": 0.3, "to": 30, "scale": "log"}, "kind": {"choices": ["a", "b"]}}
    methods["sharp"] = space | {"search": {"points": 8}}
    sweep = {"image": "spot.npy", "ratio": RATIOS, "isnr": [10, 30], "seed": SEEDS, "method": list(methods)}
    with contextlib.chdir(tmp_path_factory.mktemp("twelve")):
        np.save("spot.npy", sharp(np.zeros((6, 6)), seed=0).image)
        tables = {"sweep": sweep, "method": methods}
        return distoi.submit(tables, output="a.zarr", client=client, methods={"sharp": sharp}, quiet=True)


@pytest.fixture(scope="module")
def page(results, tmp_path_factory):
    (path := tmp_path_factory.mktemp("report") / "a.html").write_text(render(results), "utf-8")
    return path


def at_best(results, method):
    best = distoi.rank(results).set_index("method").loc[[method]].iloc[0]
    return results.sel(solver=method, point=best["point"] or 0, level=best["level"] or 0).squeeze()


def test_the_first_screen_holds_the_answer_and_every_view_is_short_and_keeps_names_as_text(results, page):
    with opened(page) as report:
        assert report.page.inner_text("#answer").startswith("sharp wins: point=7 kind=a spread=0.6782")
        ranked = report.page.locator("#ranking td:first-child")
        assert ranked.all_inner_texts() == list(distoi.rank(results).method.unique())
        assert ranked.last.bounding_box()["y"] < 700 and "6 of 12 methods are ticked" in report.notes
        report.page.get_by_role("button", name="all", exact=True).click()
        colours = report.page.eval_on_selector_all("#methods .swatch", "all => all.map(one => one.style.background)")
        assert len(set(colours)) == 12
        titles = report.page.get_by_role("tab").all_inner_texts()
        assert titles == ["Curves", "Against time", "Convergence", "Maps", "Options", "Images", "Sampling"]
        for title in titles:
            report.tab(title)
            assert report.page.evaluate("document.documentElement.scrollHeight") < 4000
            assert title == "Sampling" or report.page.locator("#plots canvas").count()

        report.tab("Curves")
        report.page.get_by_role("button", name="none").click()
        report.page.get_by_label(HOSTILE).check()
        report.settle()
        assert "left out: 6 failed" in report.notes
        (points,) = report.drawn(HOSTILE)
        report.hover(points["x"][1], points["y"][1])
        report.page.get_by_text(f"{HOSTILE}: ").wait_for()
        assert report.page.locator("img[src=x]").count() == 0


def test_the_views_draw_what_xarray_computes(results, page):
    best, plain = at_best(results, "sharp"), at_best(results, "plain")
    with opened(page) as report:
        report.page.get_by_role("button", name="all", exact=True).click()
        by_point = results.sel(solver="sharp", level=0).snr.mean(["image", "ratio", "seed", "isnr"])
        (dots,) = report.drawn("spread")
        expected = sorted(zip(by_point.spread.values, by_point.values, strict=True))
        np.testing.assert_allclose(sorted(zip(dots["x"], dots["y"], strict=True)), expected, rtol=1e-5)
        # Each spread has one point, whose kind differs too, so only `kind` and `level` get a line.
        assert [len(line["x"]) for line in report.drawn("median")] == [2, 2]

        report.tab("Curves")
        report.choose(Less_that_of="plain")
        by_seed = (best.snr - plain.snr).mean("isnr")
        (dots,), (bars,) = report.drawn("sharp"), report.drawn("error sharp")
        np.testing.assert_allclose([dots["x"], dots["y"]], [RATIOS, by_seed.mean("seed")], rtol=1e-5)
        np.testing.assert_allclose(np.subtract(bars["y1"], dots["y"]), by_seed.std("seed", ddof=1) / 2, rtol=1e-4)
        report.choose(Less_that_of="(no method)", Figure="chi2", Against="isnr (dB)", A_panel_for_each="M/N")
        report.choose(seed=2, level="(each)")
        chi2 = results.chi2.sel(solver="level0", level=20, seed=2, point=0).squeeze()
        np.testing.assert_allclose([panel["y"] for panel in report.drawn("level0 level=20")], chi2, rtol=1e-5)
        report.choose(seed="(all)", level="(best)", Figure="snr (dB)")

        report.tab("Against time")
        (dot,) = report.drawn("plain")
        np.testing.assert_allclose([dot["x"], dot["y"]], [[plain.seconds.mean()], [plain.snr.mean()]], rtol=1e-5)
        assert report.drawn("front")[0]["y"][-1] == pytest.approx(by_point.values.max(), rel=1e-5)

        report.tab("Convergence")
        (line,) = report.drawn("sharp")
        assert "of the 799 steps" in report.notes and line["x"][:3] == [0, 1, 2] and line["x"][-1] == 798
        np.testing.assert_allclose(line["y"][:3], best.loss.median(["ratio", "seed", "isnr"])[:3])
        report.choose(Curve="best snr (dB) so far")
        np.testing.assert_allclose(report.drawn("sharp")[0]["y"], np.maximum.accumulate(by_point.values), rtol=1e-5)

        report.tab("Maps")
        report.choose(Across="M/N", Up="isnr (dB)")
        np.testing.assert_allclose(report.drawn("plain")[0]["value"], plain.snr.mean("seed").values.ravel(), rtol=1e-5)
        report.choose(Colour="share better than the threshold", Threshold=-99)
        assert report.drawn(HOSTILE)[0]["value"] == [0.75] * 6

        report.tab("Images")
        report.choose(**{"M/N": 0.5, "isnr (dB)": 10}, seed=1)
        trial = plain.sel(ratio=0.5, isnr=10, seed=1)
        (image,) = report.drawn(f"plain: snr {float(f'{trial.snr:.4g}')}")[0]["image"]
        np.testing.assert_allclose(image, trial.reconstruction.values.ravel(), atol=trial.reconstruction.max() / 250)
        assert f"{HOSTILE} failed on these data" in report.notes
        np.testing.assert_allclose(report.brightest(0), [1.5 / 6, 4.5 / 6], atol=0.02)


def test_what_does_not_fit_is_said(results, monkeypatch):
    monkeypatch.setattr(trials, "_ROOM", 25_000)
    monkeypatch.setattr(trials, "_ROOM_FOR_FIGURES", 0)
    Path("a.html").write_text(render(results), "utf-8")
    with opened("a.html") as report:
        assert "the page lacks the figures chi2" in report.notes
        report.tab("Images")
        report.choose(point="(each)")
        assert "did not fit in the page" in report.notes and report.drawn("truth")


def test_a_hundred_thousand_trials_take_under_20_mb(client):
    sweep = {"image": "m51", "size": 16, "ratio": RATIOS[:2], "method": ["scripted", "other"]}
    tables = {"sweep": sweep, "method": {"other": {"use": "scripted", "level": 1}}}
    few = distoi.submit(tables, output="a.zarr", client=client, quiet=True)
    many, noise = few.isel(seed=[0] * 25_000).assign_coords(seed=range(25_000)), np.random.default_rng(0)
    for name in ("snr", "chi2", "objective", "seconds", "reconstruction"):  # noise, which does not compress
        many[name] = many[name].copy(data=noise.random(many[name].shape, np.float32))
    Path("a.html").write_text(render(many), "utf-8")
    assert Path("a.html").stat().st_size < 20e6
    with opened("a.html") as report:
        (dots,) = report.drawn("other")
        np.testing.assert_allclose(dots["y"], many.snr.sel(solver="other").mean("seed").squeeze(), rtol=1e-4)
        report.tab("Images")
        assert "Of 100,000 images in this selection" in report.notes
        report.choose(seed=7)
        assert "seed=7" in report.notes and "did not fit" not in report.notes
