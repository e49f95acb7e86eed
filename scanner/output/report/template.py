"""Rendering the page's template, with the fonts of its formulas embedded.

The template escapes every text, so a user's words never become markup.
"""

import base64
import html
import io
import re
from collections.abc import Callable, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from scanner.output.report.figures import ReportFigure
from scanner.output.report.mathml import inline, symbol, typeset, with_symbols
from scanner.output.tables import table

WIDEST_TABLE = 100
"""In characters: what fits across the page in a wide font. Further columns go under their row."""
LONGEST_OPEN = 40
"""Rows. A longer table scrolls on a screen."""

_FONTS = "<style></style>"
_TIED = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
_MINUS = re.compile(r"(?<![\w)])-(?=\d)|(?<=\de)-(?=\d)")

_FONT_FILES = {"normal": "DejaVuSerif.ttf", "italic": "DejaVuSerif-Italic.ttf"}
_MATH_CONSTANTS = {
    "SubscriptShiftDown": 0.22,
    "SuperscriptShiftUp": 0.4,
    "SuperscriptShiftUpCramped": 0.32,
    "SuperscriptBaselineDropMax": 0.3,
    "SpaceAfterScript": 0.05,
    "FractionNumDisplayStyleGapMin": 0.15,
    "FractionDenomDisplayStyleGapMin": 0.15,
    "RadicalDisplayStyleVerticalGap": 0.12,
}
"""In ems. The font leaves these at or near zero, which would set a subscript on the line."""


def render_page(names: Sequence[str], pictures: Sequence[Callable[[], ReportFigure]], **contents: Any) -> str:
    """Return the HTML of the page, with these `names` set as symbols. See report.html for the contents.

    Each of `pictures` waits for a figure, so they are called once all else is done.
    """
    files = resources.files(__package__)
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters |= {"entry": partial(_table_entry, names=names), "typeset": typeset}
    templates.filters["prose"] = partial(with_symbols, names=names)
    templates.filters["is_figure"] = lambda entry: isinstance(entry, table.Number)
    render = partial(
        templates.from_string((files / "report.html").read_text("utf-8")).render,
        look=Markup((files / "report.css").read_text("utf-8")),
        widest=WIDEST_TABLE,
        longest=LONGEST_OPEN,
        **contents,
    )
    fonts = _font_faces(render(pictures=[ReportFigure("", "", "")] * len(pictures)))
    # The later ones more often need the map, and are then drawn here while the first is drawn elsewhere.
    drawn = [picture() for picture in reversed(pictures)][::-1]
    return render(pictures=drawn).replace(_FONTS, f"<style>\n{fonts}</style>", 1)


def _table_entry(text: str, names: Sequence[str]) -> str:
    """Typeset a name or a formula, and give a number a true minus sign."""
    if isinstance(text, table.Name):
        return inline(symbol(text))
    if isinstance(text, table.Formula):
        return typeset(text)
    return with_symbols(_MINUS.sub("−", text).replace(" = ", _TIED), names)


def _font_faces(page: str) -> str:
    """Return CSS that embeds every sign of the page's MathML, as the font family "formulas".

    A browser needs a mathematical font for brackets and roots that grow, and many computers have none.
    """
    formulas = "".join(re.findall("<math.*?</math>", page))
    signs = html.unescape(re.sub("<.*?>", "", formulas)) + "√"
    return "".join(
        f"@font-face {{ font-family: formulas; font-style: {slant}; "
        f"src: url(data:font/woff;base64,{_font_subset(name, signs)}); }}\n"
        for slant, name in _FONT_FILES.items()
    )


def _font_subset(name: str, signs: str) -> str:
    """Return these signs of a font that matplotlib ships, as WOFF in base 64."""
    # Imported late, while the figures are drawn. `FigureProcess` would take matplotlib for a user's style.
    import matplotlib as mpl
    from fontTools import subset
    from fontTools.ttLib import TTFont

    # The names are kept for the font's licence, which is among them.
    options = subset.Options(hinting=False, name_IDs=["*"])
    options.drop_tables += ["FFTM"]
    subsetter, packed = subset.Subsetter(options), io.BytesIO()
    subsetter.populate(text=signs)
    with TTFont(Path(mpl.get_data_path(), "fonts", "ttf", name), recalcTimestamp=False) as font:
        subsetter.subset(font)
        for constant, ems in _MATH_CONSTANTS.items() if "MATH" in font else ():
            getattr(font["MATH"].table.MathConstants, constant).Value = round(ems * font["head"].unitsPerEm)
        font.flavor = "woff"
        font.save(packed)
    return base64.b64encode(packed.getvalue()).decode()
