"""A report in the browser, steered as a reader would, and read from what Bokeh was given to draw."""

import contextlib
import io
from pathlib import Path

import numpy as np
from browser import open_page
from PIL import Image

_FRAMES = "[...Bokeh.index].map(view => view.frame).filter(Boolean)"
_DRAWN = """name => Bokeh.documents.flatMap(document => document.roots()).flatMap(plot => plot.renderers)
    .filter(renderer => renderer.name === name)
    .map(({data_source}) => Object.fromEntries(Object.entries(data_source.data).map(([key, column]) =>
        [key, [...column].map(one => one?.buffer ? [...one] : one)])))"""


class Report:
    def __init__(self, page):
        self.page = page
        self.settle()

    def settle(self):
        self.page.wait_for_function("() => !document.querySelector('[aria-busy=true]')")

    def tab(self, title):
        self.page.get_by_role("tab", name=title).click()
        self.settle()

    def choose(self, **choices):
        for label, option in choices.items():
            control = self.page.locator(f'[aria-label="{label.replace("_", " ")}"]')
            if control.evaluate("control => control.tagName") == "SELECT":
                control.select_option(label=str(option))
            else:
                control.fill(str(option))
                control.press("Enter")
            self.settle()

    def drawn(self, name):
        """The columns of each set of glyphs with this name, by panel."""
        return self.page.evaluate(_DRAWN, name)

    def hover(self, x, y):
        """Over these values in the first panel."""
        place = f"([x, y]) => {_FRAMES}.map(frame => ({{x: frame.x_scale.compute(x), y: frame.y_scale.compute(y)}}))"
        self.page.locator("#plots > div").first.hover(position=self.page.evaluate(place, [x, y])[0])

    def brightest(self, panel):
        """On the screen, as shares of a panel's frame from its top left corner."""
        self.page.wait_for_function("() => Bokeh.documents.every(document => document.is_idle)")
        frame = self.page.evaluate(f"at => {_FRAMES}[at].bbox.box", panel)
        shot = Image.open(io.BytesIO(self.page.locator("#plots > div").nth(panel).screenshot())).convert("L")
        inside = np.array(shot)[int(frame["y"]) + 3 :, int(frame["x"]) + 3 :]
        inside = inside[: int(frame["height"]) - 6, : int(frame["width"]) - 6]
        return np.argwhere(inside == inside.max()).mean(axis=0) / inside.shape

    @property
    def notes(self):
        return self.page.inner_text("#notes")


@contextlib.contextmanager
def opened(path):
    """With no network, and nothing asked of it."""
    with open_page("about:blank") as page:
        page.context.set_offline(True)
        page.goto(Path(path).resolve().as_uri())
        yield Report(page)
        assert page.errors == [], page.errors
        assert [url for url in page.requests if not url.startswith(("data:", "file:", "blob:"))] == []
