"""Fill the templates of the pages. Each page is one file that works offline."""

import base64
import hashlib
import re
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from orthohet.report.drawing import style
from orthohet.report.drawing.catalogue import map_has_content
from orthohet.report.formatting import checks
from orthohet.report.formatting.sheets import INDENT, Section, Sheet
from orthohet.report.summary import FirstScreen
from orthohet.report.text import about, cautions, lead, methods
from orthohet.report.view import View

TEMPLATES = Path(__file__).parent / "templates"
ON_THE_PAGE = ("map", "gap", "survival", "slopes", "calibration", "balance", "flow")
"""The forest plots are not, since the page draws its intervals in its tables."""


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["code"] = _code
    css = (TEMPLATES / "page.css").read_text(encoding="utf-8")
    return environment.get_template(template).render(css=css, indent=INDENT, **values)


def _code(text: str) -> Markup:
    """Set what stands between backticks as code. It is for orthohet's own sentences."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def write_page(
    view: View, sheets: dict[str, Sheet], figures: dict[str, Figure], sections: list[Section], path: Path
) -> None:
    record = view.record
    shown = [name for name in ON_THE_PAGE if name in figures and (name != "map" or map_has_content(view))]
    script = (TEMPLATES / "page.js").read_text(encoding="utf-8")
    first = FirstScreen.of(view)
    page = render(
        "page.html.jinja",
        view=view,
        record=record,
        terms=view.terms,
        first=first,
        sheets=sheets | first.sheets | {"check-summary": checks.summary(view)},
        figures={name: style.address(figures[name]) for name in shown},
        variation=lead.variation(view),
        notes=[*about.question(record), *about.column_notes(record), *cautions.lesser_notes(view)],
        without_curve=_without_curve(view),
        methods=methods.methods(view),
        limits=methods.limits(view),
        references=methods.references(view),
        sections=sections,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path.write_text(page, encoding="utf-8")


def _without_curve(view: View) -> list[str]:
    drawn = {row["ethnicity"] for row in view.rows("survival")}
    return [group["ethnicity"] for group in view.groups if group["ethnicity"] not in drawn]
