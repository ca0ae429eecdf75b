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

from orthohet.report.scale import Scale
from orthohet.report.words import width

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
INK = "#1a1a1a"
GREY = "#767676"
FAINT = "#c8c8c8"
PALE = "#e6e6e6"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, INK)
LETTER = 0.07
"""The width of a letter of a label, in inches."""
LAST_LATIN = 0x250
"""Matplotlib's own font has every letter below this code point."""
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
    "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    "ps.fonttype": 42,
}


class StyledFigure(Figure):
    """A figure that keeps its style wherever it is saved, and shows itself in a notebook."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        return png(self)


def _fonts(text: str) -> list[str]:
    """Matplotlib's own font, and then any installed ones that have the letters of ``text`` which it lacks."""
    families = ["DejaVu Sans"]
    lacking = {ord(letter) for letter in text if letter.isprintable() and ord(letter) >= LAST_LATIN}
    installed = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != families[0], font.name))
    for font in installed:
        if lacking and font.style == "normal" and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):  # removed since it was listed, or not scalable
                if found := lacking & font_manager.get_font(font.fname).get_charmap().keys():
                    families.append(font.name)
                    lacking -= found
    return [*dict.fromkeys(families), "sans-serif"]


@contextmanager
def styled(text: str = "") -> Iterator[None]:
    """Set the figures' style, with fonts that can draw the users' labels in ``text``."""
    with matplotlib.rc_context(STYLE | {"font.family": _fonts(text)}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def canvas(across: float, height: float, left: float, right: float, top: float, bottom: float) -> tuple[Figure, Axes]:
    """One axes with margins in inches. Fixed margins spare a layout pass, which would double the drawing time."""
    figure = StyledFigure(figsize=(across + left + right, height + top + bottom))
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
    alike = Counter(short(label, 60) for label in set(labels))
    return [short(label, 60 if alike[short(label, 60)] == 1 else 100) for label in labels]


def margin_for(labels: list[str]) -> float:
    """The room that these row labels need, in inches."""
    return 0.35 + text_width(_shortened(labels))


def text_width(texts: list[str]) -> float:
    """About how wide the widest text is, in inches. A capital is wider than other letters."""
    return LETTER * max((width(text) + 0.3 * sum(map(str.isupper, text)) for text in texts), default=0)


def effect_axis(axes: Axes, scale: Scale, label: str) -> None:
    """Lay out an axis of effects, with a line at no difference."""
    margin = 0.03 * (scale.high - scale.low)
    axes.set(xlim=(scale.low - margin, scale.high + margin), xlabel=label)
    axes.set_xticks(list(scale.ticks), list(scale.ticks.values()))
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


def mark_synthetic(figure: Figure) -> None:
    figure.text(0.995, 0.004, "Synthetic data", ha="right", va="bottom", color=RED, fontsize=8)


def png(figure: Figure, dpi: int = 130) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def save(figure: Figure, path: Path, synthetic: bool, formats: tuple[str, ...] = ("pdf",)) -> None:
    """Write the figure, labelled if its data are synthetic."""
    if synthetic:
        mark_synthetic(figure)
    path.parent.mkdir(parents=True, exist_ok=True)
    for suffix in formats:
        figure.savefig(f"{path}.{suffix}", dpi=130, metadata={"CreationDate": None} if suffix == "pdf" else None)


def address(figure: Figure) -> str:
    """The figure as SVG, for an image element."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
