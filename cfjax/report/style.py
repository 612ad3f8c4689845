"""The look that all figures share."""

import base64
import io
import threading
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, INK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#222222"
GREY, MISSING, SLEEP, PURPLE = "#8A8A8A", "#F6E7C8", "#BFE0F5", "#A8438A"

_STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "legend.frameon": False,
    "text.parse_math": False,
    # Journals ask for text that stays text.
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "cfjax",
}
_WIDTH_INCHES, _DPI = 9.0, 130
# Fixed margins in inches (left, right, bottom, top); a layout engine would double the time.
_MARGINS = 0.95, 0.3, 0.6, 0.45
_DRAWING = threading.RLock()  # Matplotlib's settings are shared by all threads
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(str):
    """A PNG data address, which can also be saved in another format."""

    figure: Figure

    def saved(self, format: str) -> bytes:
        return _saved(self.figure, format)


def _saved(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    with _DRAWING, matplotlib.rc_context(_STYLE):  # pyright: ignore[reportArgumentType]
        figure.savefig(content, format=format, metadata=_UNDATED[format])
    return content.getvalue()


def as_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def embedded(
    draw: Callable[[Any], object],
    height: float,
    panels: int = 1,
    width: float = _WIDTH_INCHES,
    top: float = _MARGINS[3],
    left: float = _MARGINS[0],
) -> Picture:
    """`draw` gets one axis, or a list of them."""
    _, right, bottom, _ = _MARGINS
    with _DRAWING, matplotlib.rc_context(_STYLE):  # pyright: ignore[reportArgumentType]
        figure = Figure(figsize=(width, height), dpi=_DPI)
        figure.subplots_adjust(
            left / width, bottom / height, 1 - right / width, 1 - top / height, 0.08
        )
        draw(figure.subplots(1, panels, sharex=True, sharey=True))
    picture = Picture(as_address(_saved(figure, "png")))
    picture.figure = figure
    return picture


def height_for(days: int) -> float:
    """Inches for a figure with one row a day."""
    return min(max(2.4 + 0.07 * days, 3.2), 11)
