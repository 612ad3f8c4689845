"""The figures of a phase shift."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from cfjax.circadian.shift.estimate import ShiftResult
from cfjax.circadian.signals.grid import ratio, wrapped
from cfjax.report.axes import LEGEND_ABOVE
from cfjax.report.style import BLUE, GREY, INK, VERMILION

_UNITS = {
    "activity": "counts a minute",
    "steps": "a minute",
    "heart_rate": "beats a minute",
    "light": "lux",
    "asleep": "share",
}


def plot_shift(result: ShiftResult, ax: Axes) -> None:
    """Draw each day's shift from the reference day, in hours: filtered, and from that day alone.

    Args:
        result: From `estimate_shift`.
        ax: The axes to draw on.
    """
    days, shift, sd, own = (
        result.table[name].to_numpy() for name in ("day", "shift_h", "sd_h", "unfiltered_shift_h")
    )
    # Drawn without a jump where the shift passes 12 hours.
    known, unbroken = np.isfinite(shift), shift.copy()
    unbroken[known] = np.unwrap(shift[known], period=24)
    unbroken -= unbroken[result.days[0] - 1]
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(days, unbroken, "o-", color=BLUE, markersize=3, label="Filter")
    lower, upper = unbroken - 1.96 * sd, unbroken + 1.96 * sd
    ax.fill_between(days, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label="95% interval")
    ax.plot(
        days, unbroken + wrapped(own - shift), ".", color=INK, markersize=4, label="One day alone"
    )
    chosen = np.array(result.days)
    label = "Days {} and {}".format(*result.days)
    ax.plot(chosen, unbroken[chosen - 1], "D", color=VERMILION, markersize=6, label=label)
    ax.set(xlabel="Day of the record", ylabel="Shift (h; positive is later)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(**LEGEND_ABOVE)


def plot_rhythm(result: ShiftResult, ax: Axes) -> None:
    """Draw the signal as the filter saw it, and the rhythm that the filter found in it.

    Args:
        result: From `estimate_shift`.
        ax: The axes to draw on.
    """
    minutes = np.arange(len(result.values))
    bins, known = minutes // 30, np.isfinite(result.values)
    means = ratio(np.bincount(bins, np.nan_to_num(result.values)), np.bincount(bins, known))
    days = 1 + (minutes[::30] + 15) / 1440
    ax.plot(days, means, color=GREY, linewidth=0.6, label="Half-hour means")
    ax.plot(
        1 + minutes[::10] / 1440, result.rhythm.fitted[::10], color=BLUE, label="Filtered rhythm"
    )
    scales = {"log": "logarithm, no unit", "sqrt": "square root"}
    unit = scales.get(result.settings.transform, _UNITS.get(result.signal, "as in the file"))
    ax.set(xlabel="Day of the record", ylabel=f"{result.signal.replace('_', ' ')[:24]} ({unit})")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.margins(x=0.01)
    ax.legend(**LEGEND_ABOVE)
