"""A run's answer in brief, for the terminal, notebooks and Prefect. It opens runs of any release, and draws nothing."""

from html import escape

from orthohet.report import findings, results, words
from orthohet.report.sheets import markdown, markdown_text
from orthohet.report.vocabulary import Record, Tables, Vocabulary


def data_notice(record: Record) -> str:
    """What the data are, and their credit. It needs only ``data_kind`` and ``settings``."""
    settings, notice = record["settings"], words.DATA[record["data_kind"]]
    if settings.get("table") and record["data_kind"] == "table" and record.get("inputs"):
        notice = f"Data: {', '.join(entry['file'] for entry in record['inputs'].values())}."
    return f"{notice} {settings['credit']}" if settings.get("credit") else notice


def summary(tables: Tables, record: Record) -> list[str]:
    """Lines of plain text. Those of a list begin with a dash."""
    terms = Vocabulary.of(record)
    overall = [f"Each group overall, against {terms.comparable}:"]
    for row in tables["overall"].to_dict("records"):
        text = f"odds ratio {results.odds(row)}" if results.odds(row) != words.NOTHING else terms.status(row["status"])
        within = results.odds(row, "within_")
        overall.append(f"- {row['ethnicity']}: {text}" + (f"; within hospitals {within}" * (within != words.NOTHING)))
    return [*_answer(tables, record), *(overall if terms.diagnosis or not record["findings"] else []), *_notes(record)]


def summary_html(tables: Tables, record: Record) -> str:
    def paragraphs(lines: list[str]) -> str:
        shown = (
            f"<li>{escape(line[2:])}</li>" if line.startswith("- ") else f"<p>{escape(line)}</p>" for line in lines
        )
        return "".join(shown).replace("</p><li>", "</p><ul><li>").replace("</li><p>", "</li></ul><p>")

    sheet = results.groups(tables, Vocabulary.of(record))
    rows = [("th", sheet.header), *(("td", row) for row in sheet.rows)]
    cells = "".join("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>" for tag, row in rows)
    answer = paragraphs([*_answer(tables, record), sheet.caption])
    return f"<div>{answer}<table>{cells}</table>{paragraphs(_notes(record))}</div>"


def summary_markdown(tables: Tables, record: Record) -> str:
    table = markdown(results.groups(tables, Vocabulary.of(record)))
    return "\n\n".join([*map(markdown_text, _answer(tables, record)), table, *map(markdown_text, _notes(record))])


def _answer(tables: Tables, record: Record) -> list[str]:
    terms, effects = Vocabulary.of(record), tables["effects"]
    lines = [
        data_notice(record),
        *(f"Warning: {caution}" for caution in findings.cautions(tables, record)),
        findings.headline(effects, record),
        *(
            f"- {f.cell}{' (possibly between hospitals)' * (f.reading == findings.BETWEEN)}: {f.risks} {f.odds}"
            for f in findings.findings(effects, record)
        ),
        findings.others(effects, terms),
        "" if findings.placebo_failed(record) else findings.placebo(record),
    ]
    return [line for line in lines if line]


def _notes(record: Record) -> list[str]:
    lines = [findings.left_out(Vocabulary.of(record)), *(f"Warning: {text}" for text in record.get("warnings", []))]
    if "previous" in record:
        lines.append("Since the last run: " + (" ".join(record["previous"]["changes"]) or "nothing changed."))
    return [line for line in lines if line]
