"""What all figures share: Okabe and Ito's colours, which colour-blind readers can tell apart, and the way out."""

import base64
import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orthohet.report.vocabulary import Vocabulary
from orthohet.report.words import capital, width

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, PALE = "#1a1a1a", "#767676", "#e6e6e6"
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "orthohet",
    "pdf.fonttype": 3,  # subsetting TrueType fonts would take longer than all the drawing
}


def _fonts(text: str) -> list[str]:
    """Matplotlib's own font, and then any installed ones that have the letters of ``text`` which it lacks."""
    families, lacking = ["DejaVu Sans"], {ord(letter) for letter in text if letter.isprintable()} - set(range(0x250))
    installed = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != families[0], font.name))
    for font in installed:
        if lacking and font.style == "normal" and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # removed since it was listed, or not scalable
                if found := lacking & font_manager.get_font(font.fname).get_charmap().keys():
                    families, lacking = [*families, font.name], lacking - found
    return [*dict.fromkeys(families), "sans-serif"]


@contextmanager
def styled(text: str = "") -> Iterator[None]:
    """Set the figures' style, with fonts that can draw the users' labels in ``text``."""
    with matplotlib.rc_context(STYLE | {"font.family": _fonts(text)}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def canvas(across: float, height: float, left: float, right: float, top: float, bottom: float) -> tuple[Figure, Axes]:
    """One axes with margins in inches. Fixed margins spare a layout pass, which would double the drawing time."""
    figure = Figure(figsize=(across + left + right, height + top + bottom))
    full_width, full_height = figure.get_size_inches()
    return figure, figure.add_axes((left / full_width, bottom / full_height, across / full_width, height / full_height))


def short(text: str, length: int = 44) -> str:
    """Cut a label in the middle, since long labels often differ only in the last word."""
    text = " ".join(text.split())
    if width(text) <= length:
        return text
    letters = max(4, length * len(text) // width(text))
    return f"{text[: letters - letters // 3 - 1]}…{text[-(letters // 3) :]}"


def label_rows(axes: Axes, labels: list[str]) -> None:
    """Row labels from the top down, as plain text: ticks cost several times as much to draw."""
    axes.set(ylim=(len(labels) - 0.4, -0.6), yticks=[])
    axes.spines["left"].set_visible(False)
    for y, label in enumerate(_shortened(labels)):
        axes.text(-0.015, y, label, ha="right", va="center", transform=axes.get_yaxis_transform())


def _shortened(labels: list[str]) -> list[str]:
    """Labels that would look the same when cut are left longer."""
    alike = Counter(short(label) for label in set(labels))
    return [short(label, 44 if alike[short(label)] == 1 else 90) for label in labels]


def margin_for(labels: list[str]) -> float:
    """The room that these row labels need, in inches. A capital is wider than other letters."""
    return 0.35 + 0.07 * max(
        (width(text) + 0.3 * sum(map(str.isupper, text)) for text in _shortened(labels)), default=0
    )


def effect_axis(axes: Axes, terms: Vocabulary) -> None:
    kind = terms.kind
    label = f"{capital(kind.measure)} {kind.of} {short(terms.outcome, 24)} against {short(terms.reference, 24)}"
    axes.set(xlim=(-1.036 * kind.reach, 1.036 * kind.reach), xlabel=label)
    every = 1 if len(kind.tick(-3)) < 7 else 2
    steps = [k for k in range(-3, 4) if k % every == 0]
    axes.set_xticks(kind.step * np.array(steps), [*map(kind.tick, steps)])
    axes.axvline(0, color=INK, linewidth=0.6)


def noted(figure: Figure, note: str) -> Figure:
    """The figure, with any note in a strip added at its top."""
    if note:
        across, height = figure.get_size_inches()
        figure.set_size_inches(across, height + 0.25)
        for axes in figure.axes:
            axes.set_position(tuple(np.multiply(axes.get_position().bounds, [1, height / (height + 0.25)] * 2)))
        figure.text(0.5, 1 - 0.05 / height, note, ha="center", va="top", fontsize=7.5, color=GREY)
    return figure


def save(figure: Figure, path: Path, synthetic: bool, formats: tuple[str, ...] = ("pdf",)) -> None:
    """Write the figure, labelled if its data are synthetic."""
    if synthetic:
        figure.text(0.995, 0.004, "Synthetic data", ha="right", va="bottom", color=RED, fontsize=8)
    path.parent.mkdir(parents=True, exist_ok=True)
    for suffix in formats:
        figure.savefig(f"{path}.{suffix}", dpi=130, metadata={"CreationDate": None} if suffix == "pdf" else None)


def address(figure: Figure) -> str:
    """The figure as SVG, for an image element."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
