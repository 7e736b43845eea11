"""The dashboard's page `/sweeps`, and `/sweeps.json`, from which it draws itself."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import distributed
import jinja2
from tornado import web

Sweeps = Callable[[], list[dict[str, Any]]]
#: A dashboard may have a prefix.
_ANY_FOLDER = r"(?:/[^/]+)*/"
_PICTURES = ("plot", "images")


class _Page(web.RequestHandler):
    def initialize(self, html: str) -> None:
        self._html = html

    def get(self) -> None:
        self.set_header("Content-Security-Policy", "default-src 'self' 'unsafe-inline'")
        self.write(self._html)


class _Sweeps(web.RequestHandler):
    def initialize(self, sweeps: Sweeps) -> None:
        self._sweeps = sweeps

    def get(self) -> None:
        left_out = () if "pictures" in self.request.arguments else _PICTURES
        sweeps = [{key: value for key, value in sweep.items() if key not in left_out} for sweep in self._sweeps()]
        self.set_header("Content-Type", "application/json")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-cache")
        self.write(json.dumps(sweeps))


def add_page(scheduler: Any, sweeps: Sweeps) -> None:
    application, menu = scheduler.http_application, _menu(scheduler)
    folders = [Path(__file__).parent, Path(distributed.__file__).parent / "http" / "templates"]
    template = jinja2.Environment(loader=jinja2.FileSystemLoader(folders), autoescape=True).get_template("sweeps.html")
    pages = [*menu["pages"][:1], "sweeps", *menu["pages"][1:]]
    routes = [
        (f"{_ANY_FOLDER}sweeps", _Page, {"html": template.render(menu | {"pages": pages})}),
        (rf"{_ANY_FOLDER}sweeps\.json", _Sweeps, {"sweeps": sweeps}),
    ]
    application.add_handlers(".*", routes)
    menu["pages"][:] = pages  # Dask's own pages draw their menus from this very list


def _menu(scheduler: Any) -> dict[str, Any]:
    """A scheduler that was started without its dashboard still has a web server, but no other page."""
    if not any("bokeh" in type(part).__name__.lower() for part in scheduler.http_application.applications):
        return {"pages": []}
    from distributed.dashboard.scheduler import template_variables

    return dict(template_variables(scheduler))
