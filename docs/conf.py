"""The settings of the site, for Sphinx. `make docs` builds it."""

from docutils import nodes
from latex2mathml.converter import convert

import rsenv

project = html_title = "rsenv"
release = rsenv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"  # docstrings quote names as Markdown does
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"


def _as_mathml(writer, formula):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    if isinstance(formula, nodes.math_block):
        markup = convert(formula.astext(), display="block")
        markup = f'<div style="overflow-x: auto; padding: 0.5em 0">{markup}</div>'
    else:
        markup = convert(formula.astext())
    writer.body.append(markup)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
