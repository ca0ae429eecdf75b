"""A formatted table, and its LaTeX and Markdown. Text stays text in both."""

import re
from dataclasses import dataclass, field

INDENT = "\u2003"
"""It begins the label of a row that belongs to the one above."""
LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "−": "$-$",
    "–": "--",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "µ": r"$\mu$",
    "°": r"$^\circ$",
    "\n": " ",
    INDENT: r"\quad{}",
}


@dataclass(frozen=True)
class Sheet:
    """The first ``labels`` columns are text, and the rest figures. ``order`` has values to sort columns by, if any."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    order: dict[int, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    """A part of the page that is made elsewhere. ``hint`` shows beside its title while it is folded."""

    title: str
    warnings: list[str]
    paragraphs: list[str]
    sheets: dict[str, Sheet]
    hint: str = ""


def columns_of_text(sheet: Sheet) -> list[bool]:
    return [
        i < sheet.labels or heading in ("Reading", "Fitted again", "Learner", "Covariate")
        for i, heading in enumerate(sheet.header)
    ]


def latex(sheet: Sheet) -> str:
    """For the packages booktabs and longtable. Wide tables need a landscape page."""

    def line(cells: list[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(LATEX)) for cell in cells) + r" \\"

    wide, longest = (
        len(sheet.header) > 5,
        [max(map(len, column)) for column in zip(sheet.header, *sheet.rows, strict=True)],
    )
    columns = "".join(
        "r" if not text else "p{4cm}" if length > (30 if wide else 60) else "l"
        for text, length in zip(columns_of_text(sheet), longest, strict=True)
    )
    size = r"\scriptsize" if len(sheet.header) > 9 else r"\footnotesize" if wide else ""
    caption = r"\caption{" + sheet.caption.translate(str.maketrans(LATEX)) + r"} \\"
    head = [r"\toprule", line(sheet.header), r"\midrule"]
    body = [caption, *head, r"\endfirsthead", *head, r"\endhead", *map(line, sheet.rows), r"\bottomrule"]
    return "\n".join(
        [
            "{" + size + r"\setlength{\tabcolsep}{3pt}",
            r"\begin{longtable}{" + columns + "}",
            *body,
            r"\end{longtable}}",
            "",
        ]
    )


def markdown_text(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\n", " ")
    return re.sub(r"([\\`*_\[\]|$~])", r"\\\1", text)


def markdown(sheet: Sheet) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + ":--|" * sheet.labels + "--:|" * (len(sheet.header) - sheet.labels)
    return "\n".join([markdown_text(sheet.caption), "", line(sheet.header), rule, *map(line, sheet.rows), ""])
