"""The report: one self-contained page, with its figures as PDF and its tables as Word, LaTeX and Markdown."""

import base64
import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from orthohet.report import cautions, findings, headline, words
from orthohet.report.drawing import figures, forest, style
from orthohet.report.formatting import checks, patients, results, sheets
from orthohet.report.formatting.docx_file import write_word
from orthohet.report.formatting.sheets import Section, Sheet
from orthohet.report.summary import data_notice
from orthohet.report.vocabulary import Record, Tables, Vocabulary
from orthohet.results.readings import FINDINGS, Reading, readings
from orthohet.results.schema import crude_of

FORMATTERS = (
    *(
        results.gap,
        results.hazards,
        results.survival,
        results.overall,
        results.effects,
        results.slopes,
        checks.robustness,
        checks.refits,
        checks.objections,
    ),
    *(checks.severity_score, checks.limits, checks.placebo, checks.baseline, checks.overlap),
    *(patients.attrition, results.mortality, results.crude),
)
"""Each is named after the table that it formats."""
MOST_ROWS = 50
LEVEL = re.compile(r" \(level \d+\)$")
"""A category among the adjusters has a column for each level, which ends so."""


def write_sheets(formatted: dict[str, Sheet], folder: Path, synthetic: bool) -> dict[str, Sheet]:
    """Write the tables as LaTeX and Markdown, and return them as written: labelled, if they are synthetic."""
    if synthetic:
        formatted = {name: replace(s, caption=f"Synthetic data. {s.caption}") for name, s in formatted.items()}
    for kind, suffix, render in (("latex", "tex", sheets.latex), ("markdown", "md", sheets.markdown)):
        (folder / kind).mkdir(parents=True, exist_ok=True)
        for name, sheet in formatted.items():
            (folder / kind / f"{name}.{suffix}").write_text(render(sheet), encoding="utf-8")
    return formatted


def _format(tables: Tables, terms: Vocabulary, min_cell: int) -> dict[str, Sheet]:
    """Format the result tables for reading, Table 1 first. One with no figure to show is left out."""
    effects = tables["effects"]
    formatted = {
        "characteristics": patients.characteristics(tables, terms, min_cell),
        "groups": results.groups(tables, terms),
        **{
            show.__name__: show(tables[show.__name__], terms)
            for show in FORMATTERS
            if len(tables.get(show.__name__, ()))
        },
        "tests": results.tests(effects, terms),
        "missingness": patients.missingness(tables["characteristics"]),
    }
    if terms.diagnosis:
        formatted["counts"] = results.crude_grid(crude_of(tables), terms)
    if "planted" in effects and len(planted := effects[effects["planted"].fillna(0) != 0]):
        formatted["planted"] = results.planted(planted, terms)
    return formatted


def _drawn(effects: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The cells that the figures have room for, and a note if that is not all."""
    rows = effects.assign(found=readings(effects).isin(FINDINGS)).groupby("diagnosis")
    ranked = rows.agg({"found": "any", "n": "sum"}).sort_values(["found", "n"], ascending=False).index
    note = f"{MOST_ROWS} of {len(ranked)} rows: those with a finding first, then the largest. The tables have all."
    return effects[effects["diagnosis"].isin(ranked[:MOST_ROWS])], note * (len(ranked) > MOST_ROWS)


def _draw(tables: Tables, terms: Vocabulary, folder: Path, synthetic: bool) -> dict[str, str]:
    """Writes every figure, and returns the addresses of those on the page, whose tables stand in for the others."""
    effects, attrition, traits = tables["effects"], tables["attrition"], tables["characteristics"]
    labels = [*effects["ethnicity"], *effects["diagnosis"], *attrition["rule"], *traits["label"], terms.reference]
    labels += [terms.outcome, terms.time]
    drawn, selection = _drawn(effects)
    with style.styled("".join(labels)):
        shown = {"map": style.noted(figures.cell_map(drawn, terms), selection)}
        if "gap" in tables and tables["gap"]["estimate"].notna().any():
            shown["gap"] = figures.gap(tables["gap"], terms)
        if len(tables.get("survival", ())):
            shown["survival"] = figures.survival(tables["survival"], terms)
        if len(changing := headline.changing(tables)) and changing["low_estimate"].notna().any():
            shown["slopes"] = figures.slopes(changing.dropna(subset="low_estimate"), terms)
        if len(tables["calibration"]):
            shown["calibration"] = figures.calibration(tables["calibration"], terms)
        if np.isfinite(traits["standardised_difference"]).any():
            shown["balance"] = figures.balance(traits)
        for name, figure in (shown | {"flow": figures.flow(attrition)}).items():
            style.save(figure, folder / name, synthetic)
        for i, (group, cells) in enumerate(drawn.groupby("ethnicity", sort=False), 1):
            name = f"forest-{i}-" + re.sub(r"\W+", "-", str(group).lower())[:40]
            style.save(style.noted(forest.forest(cells, terms), selection), folder / name, synthetic)
        if not terms.diagnosis or readings(effects).isin([Reading.TOO_LITTLE_DATA, Reading.HIDDEN]).all():
            del shown["map"]  # it would say no more than the sentence above it
        return {name: style.address(figure) for name, figure in shown.items()}


def _bars(effects: pd.DataFrame, terms: Vocabulary) -> list[dict[str, object]]:
    """The forest plot beside the table of cells: each row's marks, from 0 to 120 across."""
    marks = (60 + 56 * (effects[["estimate", "ci_low", "ci_high"]] / terms.kind.reach).clip(-1.1, 1.1)).round(1)
    looks = readings(effects).map(lambda r: "finding" if r in FINDINGS else "weak" * (r == Reading.TOO_LITTLE_DATA))
    return list(marks.fillna(-99).assign(look=looks).to_dict("records"))


def _code(text: str) -> Markup:
    """Sets flags, and what stands between backticks, as code. It is for orthohet's own sentences."""
    return Markup(re.sub(r"`([^`]+)`|(--[a-z][a-z-]+(?: \d+)?)", r"<code>\1\2</code>", str(escape(text))))


def _by_name(cells: pd.DataFrame, terms: Vocabulary) -> pd.DataFrame:
    """Sort each group's cells by their diagnoses' names."""
    cells = cells.assign(place=pd.factorize(cells["ethnicity"])[0], name=cells["diagnosis"].map(terms.order))
    return cells.sort_values(["place", "name"]).drop(columns=["place", "name"]).reset_index(drop=True)


def write_report(tables: Tables, record: Record, folder: Path, sections: list[Section]) -> None:
    """Write the page, the figures and the formatted tables.

    ``sections`` are further parts of the page, about which the report knows nothing.
    """
    terms, settings, synthetic = Vocabulary.of(record, tables), record["settings"], record["data_kind"] == "synthetic"
    tables = terms.named(tables)
    tables = tables | {
        name: _by_name(tables[name], terms) for name in ("effects", "mortality", "crude") if name in tables
    }
    formatted = _format(tables, terms, settings["min_cell"])
    formatted |= {name: sheet for section in sections for name, sheet in section.sheets.items()}
    formatted = write_sheets(formatted, folder, synthetic)
    formatted = {name: sheet for name, sheet in formatted.items() if sheet.rows and len(sheet.header) > sheet.labels}
    notes = [cautions.question(record), cautions.guesses(record), cautions.deaths_in_stay(tables)]
    notice, warnings = data_notice(record), cautions.warnings(tables, record)
    write_word(
        list(formatted.values()),
        terms.title,
        [text for text in (notice, *notes, *warnings) if text],
        folder / "tables.docx",
    )
    script, css = (
        files("orthohet.report").joinpath(name).read_text(encoding="utf-8") for name in ("page.js", "page.css")
    )
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        columns_of_text=sheets.columns_of_text, findings=findings, headline=headline, cautions=cautions, words=words
    )
    environment.filters["code"] = _code
    labels = tables["characteristics"].drop_duplicates("covariate").set_index("covariate")["label"].to_dict()
    page = environment.get_template("page.html.jinja").render(
        record=record,
        settings=settings,
        tables=tables,
        terms=terms,
        title=terms.title,
        notice=notice,
        warnings=warnings,
        sheets=formatted,
        figures=_draw(tables, terms, folder / "figures", synthetic),
        bars=_bars(results.shown(tables["effects"]), terms),
        cohort=Path(settings["cohort"]).stem,
        stays=words.count(tables["attrition"]["stays"].iloc[-1]).replace(words.NOTHING, ""),
        covariates=[label for name, label in labels.items() if terms.diagnosis or name != "diagnosis"],
        adjusters=list(
            dict.fromkeys(
                LEVEL.sub("", labels.get(name, terms.covariate(name))) for name in record.get("adjusters", [])
            )
        ),
        sections=sections,
        css=css,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def write_comparison(table: pd.DataFrame, records: Sequence[Record], folder: Path) -> Sheet:
    """Write the table and figure that set runs side by side.

    It speaks in the words of the first run, with every run's names for diagnoses.
    """
    names = {code: name for record in records for code, name in Vocabulary.of(record).names.items()}
    terms = replace(Vocabulary.of(records[0]), names=names)
    table = terms.named({"comparison": table})["comparison"]
    widths = (table["ci_high"] - table["ci_low"]).replace(np.inf, np.nan)
    size = np.fmax(table["estimate"].abs().max() / 1.5, widths.median())  # stands in for the SD, on a linear axis
    terms = replace(terms, kind=terms.kind.sized(size, terms.kind.unit))
    made_up = table["data"] == "synthetic"
    synthetic = bool(made_up.any() and made_up.all())
    if not synthetic:
        table = table.assign(run=table["run"].mask(made_up, table["run"] + " (synthetic data)"))
    if (table["diagnosis"] != "Any").any():  # another of the runs has diagnoses
        terms = replace(terms, diagnosis=terms.diagnosis or "diagnosis")
    if len(table):
        with style.styled("".join([*table["ethnicity"], *table["diagnosis"], *table["run"]])):
            style.save(forest.comparison(table, terms), folder / "comparison", synthetic, ("pdf", "png"))
    return write_sheets({"comparison": results.comparison(table, terms)}, folder, synthetic)["comparison"]
