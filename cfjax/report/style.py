"""The look that all figures share."""

import base64
import io
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, INK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#222222"
GREY, MISSING = "#8A8A8A", "#F6E7C8"

_STYLE = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "legend.frameon": False,
    "text.parse_math": False,
}
_WIDTH_INCHES, _DPI = 9.0, 130
# Fixed margins in inches (left, right, bottom, top); a layout engine would double the time.
_MARGINS = 0.95, 0.3, 0.6, 0.45


def embedded(
    draw: Callable[[Any], object],
    height: float,
    panels: int = 1,
    width: float = _WIDTH_INCHES,
    top: float = _MARGINS[3],
) -> str:
    """A figure as a PNG data address. `draw` gets one axis, or a list of them."""
    left, right, bottom, _ = _MARGINS
    with matplotlib.rc_context(_STYLE):  # pyright: ignore[reportArgumentType]
        figure = Figure(figsize=(width, height), dpi=_DPI)
        figure.subplots_adjust(
            left / width, bottom / height, 1 - right / width, 1 - top / height, 0.08
        )
        draw(figure.subplots(1, panels, sharex=True, sharey=True))
        image = io.BytesIO()
        figure.savefig(image, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def height_for(days: int) -> float:
    """Inches for a figure with one row a day."""
    return min(max(2.4 + 0.07 * days, 3.2), 11)
