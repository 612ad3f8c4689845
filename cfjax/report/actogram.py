"""The double-plotted actogram."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from cfjax.arrays import Floats
from cfjax.circadian.signals.behaviour import clock_bins
from cfjax.circadian.signals.grid import BINS_PER_DAY, binned, ratio
from cfjax.circadian.signals.phases import Phases
from cfjax.io import Recording
from cfjax.io.people.labels import Label
from cfjax.report.axes import LEGEND_ABOVE, clock_axis, date_axis, day_and_hour
from cfjax.report.style import BLUE, GREEN, MISSING, VERMILION

_SLEEP = "#BFE0F5"


def draw_actogram(
    ax: Axes,
    recording: Recording,
    phases: Phases | None,
    truth: Floats | None,
    labels: Sequence[Label] = (),
) -> None:
    name, values = _background(recording)
    slots = clock_bins(recording, 0, len(values))
    slots = np.maximum(slots - slots[0] // BINS_PER_DAY * BINS_PER_DAY, 0)
    last = 0 if phases is None else np.nanmax(day_and_hour(recording, phases.time)[0])
    rows = int(max(slots.max() // BINS_PER_DAY, last)) + 1

    def by_day(values: Floats) -> Floats:
        parts = np.nan_to_num(values), np.isfinite(values)
        image = ratio(*(np.bincount(slots, part, (rows + 1) * BINS_PER_DAY) for part in parts))
        return image.reshape(-1, BINS_PER_DAY)

    low, high = np.nanquantile(values, [0.01, 0.98])
    shades = (by_day(values) - low) / (1.5 * (high - low) + 1e-9)
    greys = matplotlib.colormaps["Greys"].with_extremes(bad=MISSING)
    image = greys(shades)
    patches = [Patch(color="#888888", label=name), Patch(color=MISSING, label="No data")]
    if "asleep" in recording.signals:
        asleep = by_day(binned(recording.signals["asleep"])) > 0.5
        image[asleep] = np.minimum(greys(np.nan_to_num(shades[asleep])), to_rgba(_SLEEP))
        patches.insert(1, Patch(color=_SLEEP, label="Sleep"))
    ax.imshow(
        np.hstack([image[:-1], image[1:]]),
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
    if labels:
        measured = np.array([label.hours_into(recording) for label in labels])
        ax.plot(*doubled(*day_and_hour(recording, measured)), "D", color=GREEN, label="Measured")
    ax.legend(handles=ax.get_legend_handles_labels()[0] + patches, **LEGEND_ABOVE | {"ncols": 7})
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
