"""The scripts that the page carries, so that it needs no network."""

import base64
import hashlib
from importlib.resources import files
from typing import NamedTuple

# They share one scope, and each uses only those before it.
_OURS = ("unpack", "trials", "plots", "views", "images", "controls")
_BOKEH = ("bokeh", "bokeh-api")


class Script(NamedTuple):
    text: str
    is_module: bool

    @property
    def permit(self) -> str:
        """The page's policy lets no other script run."""
        return f"'sha256-{base64.b64encode(hashlib.sha256(self.text.encode()).digest()).decode()}'"


def scripts() -> list[Script]:
    bokeh = [files("bokeh").joinpath(f"server/static/js/{name}.min.js").read_text("utf-8") for name in _BOKEH]
    ours = "\n".join(files(__package__).joinpath(f"{name}.js").read_text("utf-8") for name in _OURS)
    return [*(Script(text, False) for text in bokeh), Script(ours, True)]
