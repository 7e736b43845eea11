"""Sphinx's settings. `make docs` builds the site."""

from pathlib import Path

from distoi.version import RELEASE

project, release, author = "distoi", RELEASE, "the distoi developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath", "html_image"], 3
exclude_patterns = ["_build"]
napoleon_use_param = False
autodoc_typehints, autodoc_member_order = "none", "bysource"

html_theme, html_title = "pydata_sphinx_theme", f"distoi {RELEASE}"
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"show_prev_next": True, "navigation_depth": 2, "footer_start": [], "footer_end": []}
html_sidebars = {"index": []}
html_static_path, html_css_files = [str(Path(__file__).parent / "_static")], ["site.css"]
html_math_renderer = "mathml"


def _mathml(display):
    """Browsers draw MathML themselves, so the site needs no network."""

    def visit(writer, node):
        from docutils import nodes
        from latex2mathml.converter import convert

        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
