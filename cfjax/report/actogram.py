"""The double-plotted actogram."""

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from cfjax.circadian.signals.behaviour import clock_bins
from cfjax.circadian.signals.grid import BINS_PER_DAY, Floats, binned, ratio
from cfjax.circadian.signals.phases import Phases
from cfjax.io import Recording
from cfjax.report.axes import LEGEND_ABOVE, clock_axis, date_axis, day_and_hour
from cfjax.report.style import BLUE, MISSING, VERMILION


def draw_actogram(
    ax: Axes, recording: Recording, phases: Phases | None, truth: Floats | None
) -> None:
    name, values = _background(recording)
    slots = clock_bins(recording, 0, len(values))
    slots = np.maximum(slots - slots[0] // BINS_PER_DAY * BINS_PER_DAY, 0)
    last = 0 if phases is None else np.nanmax(day_and_hour(recording, phases.time)[0])
    rows = int(max(slots.max() // BINS_PER_DAY, last)) + 1
    sums = (
        np.bincount(slots, v, (rows + 1) * BINS_PER_DAY)
        for v in (np.nan_to_num(values), np.isfinite(values))
    )
    image = ratio(*sums).reshape(-1, BINS_PER_DAY)
    low, high = np.nanquantile(values, [0.01, 0.98])
    ax.imshow(
        np.hstack([image[:-1], image[1:]]),
        cmap=matplotlib.colormaps["Greys"].with_extremes(bad=MISSING),
        vmin=low,
        vmax=low + 1.5 * (high - low) + 1e-9,
        extent=(0, 48, rows - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest" if rows < 400 else "antialiased",
    )

    def doubled(days: Floats, hours: Floats) -> tuple[Floats, Floats]:
        copies = np.arange(-1, 3)[:, None]
        return (hours + 24 * copies).ravel(), (days - copies).ravel()

    size = float(np.clip(220 / rows, 1, 5))
    if phases is not None:
        x, y = doubled(*day_and_hour(recording, phases.time))
        lower, upper = (x + np.tile(end - phases.time, 4) for end in (phases.lower, phases.upper))
        ax.plot(x, y, "o", color=BLUE, markersize=size, label="Temperature minimum")
        ax.hlines(y, lower, upper, color=BLUE, linewidth=size / 2.5, label="95% interval")
    if truth is not None:
        ax.plot(
            *doubled(*day_and_hour(recording, truth)), "x", color=VERMILION, ms=size, label="Truth"
        )
    patches = [Patch(color="#888888", label=name), Patch(color=MISSING, label="No data")]
    ax.legend(handles=ax.get_legend_handles_labels()[0] + patches, **LEGEND_ABOVE)
    ax.set(xlim=(0, 48), ylim=(rows - 0.5, -0.5), xlabel="Local time, over two days")
    clock_axis(ax.xaxis, 6)
    date_axis(ax.yaxis, recording)


def _background(recording: Recording) -> tuple[str, Floats]:
    """The signal that shows the days best."""
    labels = {
        "steps": "Steps",
        "activity": "Activity",
        "light": "Light",
        "heart_rate": "Heart rate",
    }
    varied = [n for n in labels if n in recording.signals and np.nanstd(recording.signals[n]) > 0]
    name = (varied or [n for n in labels if n in recording.signals])[0]
    values = binned(recording.signals[name])
    squash = {"light": np.log1p, "heart_rate": np.abs}.get(name, np.sqrt)
    return labels[name], squash(values)
