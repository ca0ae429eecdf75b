"""Forest plots: of a run's answer, of one group's subgroups, and of findings across runs."""

import math
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orthohet.report.drawing import style
from orthohet.report.drawing.style import BLUE, GREY, INK, ORANGE, PURPLE, RED
from orthohet.report.formatting.answer import observed
from orthohet.report.scale import Interval, Scale, scale_for
from orthohet.report.view import MOST_FINDINGS, View, interval, is_artefact
from orthohet.report.vocabulary import DOUBTFUL, Vocabulary
from orthohet.report.words import NOTHING, capital, count
from orthohet.results.evidence import Row
from orthohet.results.readings import Reading

ROW = 0.25
"""The height of a row, in inches."""
ACROSS = 2.8
"""The width of the axis."""
GUTTER = 0.2
LEGEND_ROW = 0.19


def _look(colour: str, marker: str, fill: str, linestyle: str = "-") -> dict[str, Any]:
    shape = {"marker": marker, "markersize": 5, "linestyle": linestyle, "linewidth": 1.3}
    return {"color": colour, "markerfacecolor": fill, **shape}


LOOKS: dict[str, dict[str, Any]] = {
    Reading.FIRM: _look(RED, "s", RED),
    DOUBTFUL: _look(RED, "s", "white"),
    Reading.WITHIN_ONLY: _look(PURPLE, "s", "white"),
    Reading.SUGGESTIVE: _look(PURPLE, "D", PURPLE),
    Reading.NO_CLEAR_DIFFERENCE: _look(BLUE, "o", BLUE),
    Reading.TOO_LITTLE_DATA: _look(GREY, "o", "white", ":"),
    Reading.HIDDEN: _look(GREY, "x", GREY),
}
THIN: dict[str, Any] = {"color": GREY, "marker": "|", "markersize": 4, "linewidth": 0.7}


class Line(NamedTuple):
    """One line of a forest plot: its label, the texts beside its interval, and its row. A heading has no row."""

    label: str
    texts: list[str]
    row: Row | None = None


def mark(axes: Axes, scale: Scale, values: Interval, y: float, look: dict[str, Any]) -> None:
    """Draw an estimate and its interval. An arrow marks an end that lies beyond the axis."""
    estimate, low, high = values
    axes.plot([scale.clip(low), scale.clip(high)], [y, y], **dict[str, Any](look, marker=""))
    if scale.low < estimate < scale.high:
        axes.plot(estimate, y, **look)
    if low <= scale.low:
        axes.plot(scale.low, y, "<", color=look["color"], markersize=3.5)
    if high >= scale.high:
        axes.plot(scale.high, y, ">", color=look["color"], markersize=3.5)


def forest(lines: list[Line], headings: list[str], terms: Vocabulary, thin: dict[str, str] | None = None) -> Figure:
    """Draw a forest plot with columns of text on its right.

    ``thin`` has the prefix of each further interval that is drawn under a row's own, with its name in the legend.
    """
    rows = [line.row for line in lines if line.row is not None]
    thin = {prefix: name for prefix, name in (thin or {}).items() if any(row.has(prefix + "ci_low") for row in rows)}
    scale = scale_for(terms.kind, [interval(row, prefix) for row in rows for prefix in ("", *thin)], most_ticks=7)
    drawn = {row["reading"] for row in rows if not math.isnan(interval(row)[1])}
    legend = [Line2D([], [], label=terms.reading(code), **look) for code, look in LOOKS.items() if code in drawn]
    legend += [Line2D([], [], label=name, **THIN) for name in thin.values()]

    columns = list(zip(headings, *(line.texts for line in lines if line.texts), strict=True))
    widths = [style.text_width([part for text in column for part in text.split("\n")]) + GUTTER for column in columns]
    left = style.margin_for([line.label for line in lines])
    bottom = 0.65 + LEGEND_ROW * math.ceil(len(legend) / 2)
    figure, axes = style.canvas(ACROSS, ROW * (len(lines) + 0.2), left, sum(widths) + GUTTER, 0.5, bottom)
    style.label_rows(axes, [line.label for line in lines])
    style.effect_axis(axes, scale, _axis_label(terms))
    for line, text in zip(lines, axes.texts, strict=True):
        text.set_fontweight("bold" if line.row is None else "normal")

    for y, line in enumerate(lines):
        if line.row is not None:
            _draw_row(axes, scale, line.row, y, list(thin))
    _write_columns(axes, lines, headings, widths)
    if legend:
        figure.legend(handles=legend, loc="lower center", ncols=2, borderaxespad=1)
    return figure


def _axis_label(terms: Vocabulary) -> str:
    return f"Adjusted {terms.kind.measure} against {style.short(terms.label(terms.reference), 24)}"


def _draw_row(axes: Axes, scale: Scale, row: Row, y: int, thin: list[str]) -> None:
    if math.isnan(interval(row)[1]):
        text = "hidden" if row["reading"] == Reading.HIDDEN else row.get("why_blank", "no estimate")
        axes.text(scale.low, y, text, va="center", color=GREY, fontsize=8, backgroundcolor="white")
        return
    mark(axes, scale, interval(row), y, LOOKS[row["reading"]])
    for prefix in thin:
        if row.has(prefix + "ci_low"):
            mark(axes, scale, interval(row, prefix), y + 0.32, THIN)


def _write_columns(axes: Axes, lines: list[Line], headings: list[str], widths: list[float]) -> None:
    place: dict[str, Any] = {"ha": "right", "fontsize": 8, "transform": axes.get_yaxis_transform()}
    for i, heading in enumerate(headings):
        x = 1 + sum(widths[: i + 1]) / ACROSS
        axes.text(x, -0.7, heading, va="bottom", color=GREY, **place)
        for y, line in enumerate(lines):
            if line.texts:
                axes.text(x, y, line.texts[i], va="center", color=INK, **place)


def _headings(terms: Vocabulary) -> list[str]:
    kind = terms.kind
    seen = ["Stays", kind.observed] if kind.means else [kind.observed]
    return [*seen, f"Unadjusted\n{kind.measure}", f"Adjusted\n{kind.measure} (95% CI)"]


def _line(label: str, row: Row, terms: Vocabulary) -> Line:
    kind = terms.kind
    seen = [observed(row, terms, "observed_")]
    if kind.means:
        seen.insert(0, count(row["observed_total"]))
    unadjusted = kind.value(row["crude_estimate"]) if row.has("crude_estimate") else NOTHING
    return Line(label, [*seen, unadjusted, kind.interval(*interval(row))], row)


def answer(view: View) -> Figure:
    """Draw each group as a whole, and the subgroups that the first screen lists."""
    terms = view.terms
    lines = [_line(terms.label(row["ethnicity"]), view.as_drawn(row), terms) for row in view.groups]
    cells = [view.as_drawn(cell) for cell in view.findings[:MOST_FINDINGS] if not is_artefact(cell)]
    if cells:
        lines.insert(0, Line("Each group as a whole", []))
        lines.append(Line("Flagged subgroups" if terms.published else "Subgroups", []))
        lines += [_line(terms.label(cell["ethnicity"], cell["diagnosis"]), cell, terms) for cell in cells]
    headings = _headings(terms)
    if any(row.has("within_ci_low") for row in (*view.groups, *cells)):
        headings.append(capital(terms.within).replace(" same", "\nsame", 1))
        for line in lines:
            if line.row is not None:
                line.texts.append(terms.kind.interval(*interval(line.row, "within_")))
    return forest(lines, headings, terms, thin={"within_": terms.within})


def of_group(cells: list[Row], view: View) -> Figure:
    """Draw one group's subgroups. A study of the paper adds its linear adjustment, and synthetic data the truth."""
    terms = view.terms
    lines = [_line(terms.name(cell["diagnosis"]) if terms.diagnosis else "", cell, terms) for cell in cells]
    figure = forest(lines, _headings(terms), terms)
    axes = figure.axes[0]
    axes.set_title(style.short(terms.label(cells[0]["ethnicity"])), loc="left", pad=20)
    extras = []
    if view.about_paper:
        linear = [cell["linear_adjustment"] for cell in cells]
        heights = [y + 0.27 for y in range(len(cells))]
        extras += axes.plot(linear, heights, "^", color=ORANGE, markersize=4, label="linear adjustment")
    if any(cell["planted"] > 0 or cell["planted"] < 0 for cell in cells):
        planted = [cell["planted"] or math.nan for cell in cells]
        heights = [y - 0.25 for y in range(len(cells))]
        extras += axes.plot(planted, heights, "*", color=INK, markersize=6, label="planted truth")
    if extras:
        axes.legend(handles=extras, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure
