"""A run's answer in brief, for the terminal, notebooks and Prefect. It opens runs of any release, and draws nothing."""

from html import escape

from orthohet.report import cautions, findings, headline, words
from orthohet.report.formatting import results
from orthohet.report.formatting.sheets import markdown, markdown_text
from orthohet.report.vocabulary import Record, Tables, Vocabulary


def data_notice(record: Record) -> str:
    """What the data are, and their credit. It needs only ``data_kind`` and ``settings``."""
    settings, notice = record["settings"], words.DATA[record["data_kind"]]
    if settings.get("table") and record["data_kind"] == "table" and record.get("inputs"):
        notice = f"Data: {', '.join(entry['file'] for entry in record['inputs'].values())}."
    return f"{notice} {settings['credit']}" if settings.get("credit") else notice


def summary(tables: Tables, record: Record) -> list[str]:
    """Lines of plain text. Those of a list begin with a dash."""
    terms = Vocabulary.of(record, tables)
    tables, overall = terms.named(tables), ["Each group overall, with 95% intervals:"]
    for row in tables["overall"].to_dict("records"):
        effect = results.effect(row, terms)
        text = f"{terms.kind.measure} {effect}" if effect != words.NOTHING else terms.status(row["status"])
        others = {terms.within: results.within(row, terms), "among survivors": results.effect(row, terms, "survivors_")}
        text += "".join(f"; {name} {value}" for name, value in others.items() if value != words.NOTHING)
        overall.append(f"- {row['ethnicity']}: {text}")
    return [*_answer(tables, record), *overall, *_notes(tables, record)]


def summary_html(tables: Tables, record: Record) -> str:
    def paragraphs(lines: list[str]) -> str:
        shown = (
            f"<li>{escape(line[2:])}</li>" if line.startswith("- ") else f"<p>{escape(line)}</p>" for line in lines
        )
        return "".join(shown).replace("</p><li>", "</p><ul><li>").replace("</li><p>", "</li></ul><p>")

    tables = Vocabulary.of(record).named(tables)
    sheet = results.groups(tables, Vocabulary.of(record, tables))
    rows = [("th", sheet.header), *(("td", row) for row in sheet.rows)]
    cells = "".join("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>" for tag, row in rows)
    answer = paragraphs([*_answer(tables, record), sheet.caption])
    return f"<div>{answer}<table>{cells}</table>{paragraphs(_notes(tables, record))}</div>"


def summary_markdown(tables: Tables, record: Record) -> str:
    tables = Vocabulary.of(record).named(tables)
    above, below = ([*map(markdown_text, part(tables, record))] for part in (_answer, _notes))
    return "\n\n".join([*above, markdown(results.groups(tables, Vocabulary.of(record, tables))), *below])


def _answer(tables: Tables, record: Record) -> list[str]:
    """What the page has above its table of groups."""
    lines = [
        data_notice(record),
        cautions.question(record),
        cautions.guesses(record),
        *(f"Warning: {caution}" for caution in cautions.warnings(tables, record)),
        headline.headline(tables, record),
        *_list(findings.findings(tables, record)[0]),
        "" if cautions.placebo_failed(record) else cautions.placebo(record),
    ]
    return [line for line in lines if line]


def _notes(tables: Tables, record: Record) -> list[str]:
    """What it has below."""
    terms, (leading, others) = Vocabulary.of(record, tables), findings.findings(tables, record)
    lines = [
        cautions.caveats(tables, record),
        *(["Further differences:", *_list(others)] if others else []),
        findings.SELECTED if terms.diagnosis and leading + others else "",
        findings.undecided(tables["effects"], terms) if terms.diagnosis else "",
        *(f"Warning: {text}" for text in record.get("warnings", [])),
    ]
    if "previous" in record:
        lines.append("Since the last run: " + (" ".join(record["previous"]["changes"]) or "nothing changed."))
    return [line for line in lines if line]


def _list(cells: list[findings.Finding]) -> list[str]:
    return [f"- {cell.cell}: {cell.seen} {cell.tests}" for cell in cells]
