"""One page for several outcomes, with a picture of groups by outcomes."""

import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from orthohet.report import cautions
from orthohet.report.drawing import style
from orthohet.report.drawing.forest import LOOKS
from orthohet.report.formatting.sheets import Sheet, columns_of_text
from orthohet.report.kinds import KINDS
from orthohet.report.page import write_sheets
from orthohet.report.summary import data_notice
from orthohet.report.vocabulary import Record, Row, Tables, Vocabulary
from orthohet.report.words import NOTHING, capital, figure, listed, plural, probability
from orthohet.results.readings import FINDINGS, Reading

ACROSS, PANEL, GAP, ROW = 4, 2.1, 0.3, 0.34
"""The most panels in a line, and in inches a panel's width, the gap between two, and a group's height."""
RATIO_STEPS = (1.02, 1.05, 1.1, 1.25, 1.5, 2, 4, 8)
GUESSED = " Nobody named the covariates, so they were guessed, for each outcome anew."
UNTESTED = (style.GREY, "x", style.GREY)
Entry = tuple[str, str]
"""In the legend, a reading's code and its words."""


class Outcome(NamedTuple):
    title: str
    terms: Vocabulary
    tables: Tables
    record: Record

    @property
    def measure(self) -> str:
        kind = self.terms.kind
        return kind.measure + f" ({kind.unit})" * bool(kind.unit and kind.name == "continuous")


@dataclass(frozen=True)
class Overview:
    """What the page and the terminal both say."""

    notices: list[str]
    headline: list[str]
    sheets: dict[str, Sheet]
    warnings: list[str]
    data_warnings: list[str]


def write_outcomes(
    tables: Tables, runs: Mapping[str, tuple[Tables, Record]], folders: dict[str, str], folder: Path
) -> Overview:
    """Write the page, its figure and its formatted tables. ``folders`` name the runs, which lie beside ``folder``."""
    outcomes = _outcomes(runs)
    first = next(iter(outcomes.values()))
    terms, settings, synthetic = first.terms, first.record["settings"], first.record["data_kind"] == "synthetic"
    tables = terms.named(tables)
    overall, cells = tables["outcomes"], tables["cells"]
    sheets = {"outcomes": _sheet(overall, outcomes, "p_holm")}
    if terms.diagnosis and len(cells):
        sheets["cells"] = _sheet(cells, outcomes, "q_value")
    overview = Overview(
        [data_notice(first.record) + GUESSED * bool(first.record.get("guessed"))],
        _headline(overall, cells, outcomes),
        write_sheets(sheets, folder, synthetic),
        _by_outcome({each.title: _warnings(each) for each in outcomes.values()}),
        _by_outcome({each.title: each.record["warnings"] for each in outcomes.values()}),
    )
    with style.styled("".join([*overall["ethnicity"], *(each.title for each in outcomes.values()), terms.reference])):
        picture = _picture(overall, outcomes)
        style.save(picture, folder / "outcomes", synthetic, ("pdf", "png"))
        address = style.address(picture)
    here = Path(__file__).parent
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(here), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("outcomes.html.jinja").render(
        overview=overview,
        outcomes=outcomes,
        folders=folders,
        terms=terms,
        settings=settings,
        synthetic=synthetic,
        started=first.record["started"][:10],
        notes=_by_outcome({each.title: _notes(each.record) for each in outcomes.values()}),
        bands=dict.fromkeys(KINDS[each.record["kind"]].band for each in outcomes.values()),
        sheets=overview.sheets,
        figures={"outcomes": address},
        columns_of_text=columns_of_text,
        css=(here / "page.css").read_text(encoding="utf-8"),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")
    return overview


def _outcomes(runs: Mapping[str, tuple[Tables, Record]]) -> dict[str, Outcome]:
    """Each run with its words. Two that would have one title are called as the user wrote them."""
    terms = {name: Vocabulary.of(record, tables) for name, (tables, record) in runs.items()}
    titles = {
        name: "time to " * (each.kind.name == "time") + each.outcome + " in hospital" * each.hospital_death
        for name, each in terms.items()
    }
    uses = Counter(titles.values())
    return {
        name: Outcome(title if uses[title] == 1 else name, terms[name], *runs[name]) for name, title in titles.items()
    }


def _warnings(outcome: Outcome) -> list[str]:
    """What its own page puts before the findings, and where one figure for a group misleads."""
    tables = outcome.terms.named(outcome.tables)
    said = cautions.warnings(tables, outcome.record) + cautions.asked_caveats(outcome.record)
    if "survivors" in tables:
        said.append("A short stay can mean an early death. The outcome's own report has the figures among survivors.")
    return said


def _notes(record: Record) -> list[str]:
    return [cautions.question(record), cautions.guesses(record), *record.get("question", {}).get("limits", [])]


def _by_outcome(sentences: dict[str, list[str]]) -> list[str]:
    """Each sentence once, after the outcomes that it is said of, unless that is all of them."""
    titles: dict[str, list[str]] = {}
    for title, own in sentences.items():
        for sentence in filter(None, dict.fromkeys(own)):
            titles.setdefault(sentence, []).append(title)
    return [f"For {listed(some)}: " * (len(some) < len(sentences)) + text for text, some in titles.items()]


def _check_is_hidden(row: Row, terms: Vocabulary) -> bool:
    """Whether a finding is short of firm because a check that it passed in its run has no p-value to adjust."""
    adjusted = "p_holm" if "p_holm" in row else "q_value"
    checks: dict[str, list[str]] = {
        Reading.BETWEEN_HOSPITALS: ["within_"],
        Reading.MISSING_DATA: ["recorded_", *["recorded_within_"] * terms.hospitals],
    }
    blank = [pd.isna(row[check + adjusted]) for check in checks.get(row["reading"], [])]
    return row["reading"] != row["own_reading"] and any(blank)


def _reading(row: Row, terms: Vocabulary) -> str:
    if _check_is_hidden(row, terms):
        return "finding; small counts hide a check"
    if row["reading"] == Reading.SUGGESTIVE:
        return "suggestive, but no finding once adjusted"
    return terms.reading(row["reading"])


def _headline(overall: pd.DataFrame, cells: pd.DataFrame, outcomes: dict[str, Outcome]) -> list[str]:
    """How many differences stand once every test is allowed for, and each firm one."""
    first = next(iter(outcomes.values()))
    terms, tally = first.terms, overall["reading"].value_counts()
    firm, found = int(tally.get(Reading.FIRM, 0)), int(overall["reading"].isin(FINDINGS).sum())
    text = (
        f"Allowing for all {len(overall)} comparisons of a group with {terms.comparable}, on {len(outcomes)} outcomes, "
        + (f"{found} {'shows' if found == 1 else 'show'} a difference" if found else "none shows a difference")
        + f", of which {firm or 'none'} {'are' if firm > 1 else 'is'} firm" * (firm < found)
        + "."
    )
    if unchecked := sum(_check_is_hidden(row, terms) for row in overall.to_dict("records")):
        text += f" For {unchecked}, small counts hide a check that passed in the outcome's own run."
    if unknown := tally.get(Reading.TOO_LITTLE_DATA, 0):
        text += f" For {unknown} there is too little data, which is no evidence of equality."
    untested = (overall["reading"] == Reading.HIDDEN) | (overall["p_value"].isna() & overall["ci_low"].notna())
    if hidden := int(untested.sum()):
        text += f" Small counts hide {plural(hidden, 'test')}, which might show one."
    lines = [text]
    for name, rows in overall[overall["reading"] == Reading.FIRM].groupby("outcome", sort=False):
        outcome = outcomes[name]
        each = [f"{row['ethnicity']} {_interval(row, outcome)}" for row in rows.to_dict("records")]
        lines.append(f"- {outcome.title}, {outcome.measure}: {'; '.join(each)}.")
    if terms.diagnosis:
        found, firm = (int(cells["reading"].isin(codes).sum()) for codes in (FINDINGS, [Reading.FIRM]))
        lines.append(
            f"Single cells, by {terms.diagnosis}, give {plural(found, 'finding') if found else 'no finding'} once all "
            f"outcomes' cells are allowed for{f', of which {firm} firm' * (firm < found)}."
            + " Hidden cells might hold more." * bool(first.record["settings"]["min_cell"])
            + " A cell may only repeat its group's difference." * bool(found)
        )
    return lines


def _interval(row: Row, outcome: Outcome, prefix: str = "") -> str:
    return outcome.terms.kind.interval(*(row[prefix + name] for name in ("estimate", "ci_low", "ci_high")))


def _sheet(table: pd.DataFrame, outcomes: dict[str, Outcome], adjusted: str) -> Sheet:
    terms, of_cells = next(iter(outcomes.values())).terms, "diagnosis" in table
    within, test = bool(table["within_ci_low"].notna().any()), "q" if of_cells else "Holm's p"
    header = ["Outcome", "Cell" if of_cells else terms.headings[0], "Measure", "Estimate", test]
    rows = []
    for row in table.to_dict("records"):
        outcome = outcomes[row["outcome"]]
        who = outcome.terms.cell(row["ethnicity"], row["diagnosis"]) if of_cells else row["ethnicity"]
        tests = [(_interval(row, outcome, t), probability(row[t + adjusted])) for t in ("", "within_")[: 1 + within]]
        figures = [text for pair in tests for text in pair]
        rows.append([outcome.title, who, outcome.measure, *figures, _reading(row, outcome.terms)])
    caption = (
        "The cells that their own outcome's run reports. q allows for all outcomes' cells, by Benjamini and Hochberg."
        if of_cells
        else "Each group overall. The p-values allow for all groups and outcomes; the 95% intervals do not."
    )
    caption += " A dash marks a figure that is hidden or cannot be estimated." * any(NOTHING in row for row in rows)
    return Sheet(caption, header + [capital(terms.within), f"Its {test}"] * within + ["Reading"], rows, 3)


def _picture(overall: pd.DataFrame, outcomes: dict[str, Outcome]) -> Figure:
    """A panel for each outcome, on its own scale, with a row for each group."""
    groups = list(dict.fromkeys(overall["ethnicity"]))
    lines = math.ceil(len(outcomes) / ACROSS)
    across, left, high = math.ceil(len(outcomes) / lines), style.margin_for(groups), ROW * (len(groups) + 0.2)
    above, below, foot = 0.55, 0.55, 0.85
    width, height = max(left + across * (PANEL + GAP), 7), lines * (above + high + below) + foot
    picture, legend = Figure(figsize=(width, height)), dict[Entry, Line2D]()
    for number, (name, outcome) in enumerate(outcomes.items()):
        line, place = divmod(number, across)
        x, y = left + place * (PANEL + GAP), height - (line + 1) * (above + high + below) + below
        axes = picture.add_axes((x / width, y / height, PANEL / width, high / height))
        style.label_rows(axes, [group * (place == 0) for group in groups])
        axes.set_title(textwrap.fill(style.short(outcome.title, 50), 27), fontsize=9, fontweight="bold")
        legend |= _panel(axes, overall[overall["outcome"] == name].set_index("ethnicity").reindex(groups), outcome)
    handles = [handle for code in (*Reading, "within") for (own, _), handle in legend.items() if own == code]
    picture.legend(handles=handles, loc="lower center", ncols=2, borderaxespad=1)
    return picture


def _panel(axes: Axes, rows: pd.DataFrame, outcome: Outcome) -> dict[Entry, Line2D]:
    """Draw one outcome, and return its entries for the legend. Arrows mark ends beyond the axis."""
    edge, legend = _scale(axes, rows, outcome), {}
    for y, row in enumerate(rows.to_dict("records")):
        if y % 2 == 0:
            axes.axhspan(y - 0.5, y + 0.5, color="#f5f5f5", linewidth=0, zorder=0)
        if pd.isna(row["ci_low"]):
            text = "hidden" if row["reading"] == Reading.HIDDEN else "no estimate"
            axes.text(-edge, y, text, va="center", color=style.GREY, fontsize=8, style="italic")
            continue
        colour, marker, fill = LOOKS.get(row["reading"], UNTESTED)
        dashes = ":" if row["reading"] == Reading.TOO_LITTLE_DATA else "-"
        look = {"color": colour, "marker": marker, "markerfacecolor": fill, "markersize": 5, "linestyle": dashes}
        marks: list[tuple[Entry, str, str, float, dict[str, Any]]] = [
            ((row["reading"], reading := _reading(row, outcome.terms)), reading, "", y, look | {"linewidth": 1.3})
        ]
        if pd.notna(row["within_ci_low"]):
            thin = {"color": style.GREY, "marker": "|", "markersize": 4, "linewidth": 0.7}
            marks.append((("within", ""), outcome.terms.within, "within_", y + 0.3, thin))
        for key, label, prefix, at, how in marks:
            _mark(axes, [row[prefix + name] for name in ("ci_low", "estimate", "ci_high")], at, edge, how)
            legend[key] = Line2D([], [], label=label, **how)
    return legend


def _mark(axes: Axes, values: list[float], y: float, edge: float, look: dict[str, Any]) -> None:
    low, estimate, high = np.clip(values, -edge, edge)
    axes.plot([low, high], [y, y], **dict[str, Any](look, marker=""))
    if abs(estimate) < edge:
        axes.plot(estimate, y, **look)
    for end in (end for end in (low, high) if abs(end) >= edge):
        axes.plot(end, y, "<" if end < 0 else ">", color=look["color"], markersize=3)


def _scale(axes: Axes, rows: pd.DataFrame, outcome: Outcome) -> float:
    """Lay out an axis with no difference in its middle, and return its half width. One vast interval is cut."""
    reach = rows[["ci_low", "ci_high"]].abs().replace(np.inf, np.nan).max(axis=1).dropna()
    edge = 1.05 * min(reach.max(), max(3 * reach.median(), rows["estimate"].abs().fillna(0).max())) if len(reach) else 1
    if outcome.record["kind"] == "continuous":
        ticks = [tick for tick in MaxNLocator(4, symmetric=True).tick_values(-edge, edge) if abs(tick) <= edge]
        axes.set_xticks(ticks, [figure(tick) for tick in ticks])
    else:
        step = next((step for step in RATIO_STEPS if 2 * math.log(step) >= edge), RATIO_STEPS[-1])
        edge, ratios = 2 * math.log(step), step ** np.arange(-2.0, 3)
        axes.set_xticks(np.log(ratios), [f"{r:.2g}" if r < 1 else f"{r:.3g}" for r in ratios])
    axes.set(xlim=(-1.06 * edge, 1.06 * edge), xlabel=style.short(outcome.measure, 32))
    axes.tick_params(labelsize=8)
    axes.axvline(0, color=style.INK, linewidth=0.6)
    return float(edge)
