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
from cfjax.report.style import BLUE, GREEN, MISSING, PURPLE, SLEEP, VERMILION

_DIM, _BRIGHT = 50.0, 2000.0  # lux: from no yellow to full
_YELLOW = "#FFC800"
_MEASURED = {
    "of": ("D", "Measured"),
    "after": (">", "Measured: later"),
    "before": ("<", "Measured: earlier"),
}


def draw_actogram(
    ax: Axes,
    recording: Recording,
    phases: Phases | None,
    truth: Floats | None,
    labels: Sequence[Label] = (),
    onsets: Floats | None = None,
    light: tuple[str, Floats] | None = None,
) -> None:
    """`light` is its name in the legend, and the lux of each minute."""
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
    patches = [Patch(color="#888888", label=name)] * bool(name)
    patches += [Patch(color=MISSING, label="No data")]
    asleep = np.zeros(shades.shape, bool)
    if "asleep" in recording.signals:
        asleep = by_day(binned(recording.signals["asleep"])) > 0.5
        image[asleep] = np.minimum(greys(np.nan_to_num(shades[asleep])), to_rgba(SLEEP))
        patches.insert(-1, Patch(color=SLEEP, label="Sleep"))
    layers = [image] * 3
    if light:
        levels = np.log(np.clip(light[1], _DIM, _BRIGHT) / _DIM) / np.log(_BRIGHT / _DIM)
        levels = by_day(binned(levels))[..., None]
        lit = 1 + np.sqrt(np.nan_to_num(levels)) * (np.array(to_rgba(_YELLOW)) - 1)
        bare = np.where(np.isnan(shades)[..., None], image, 1)
        layers[0] = np.where(levels > 0, lit, np.where(asleep[..., None], to_rgba(SLEEP), bare))
        patches.insert(0, Patch(color=_YELLOW, label=light[0]))
    image = np.stack(layers, axis=1).reshape(-1, BINS_PER_DAY, 4)
    ax.imshow(
        np.hstack([image[:-3], image[3:]]),
        extent=(0, 48, rows - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest" if rows < 200 else "antialiased",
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
    if onsets is not None:
        x, y = doubled(*day_and_hour(recording, onsets))
        ax.plot(x, y, "s", color=PURPLE, markersize=0.85 * size, label="Melatonin onset")
    if truth is not None:
        ax.plot(
            *doubled(*day_and_hour(recording, truth)), "x", color=VERMILION, ms=size, label="Truth"
        )
    for side, (marker, words) in _MEASURED.items():
        if hours := [label.hours_into(recording) for label in labels if label.side == side]:
            x, y = doubled(*day_and_hour(recording, np.array(hours)))
            ax.plot(x, y, marker, color=GREEN, mec="white", markersize=8, label=words)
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
        "core_temperature": "Core temperature",
    }
    if not labels.keys() & recording.signals.keys():
        return "", 0 * binned(recording.signals["asleep"])
    varied = [n for n in labels if n in recording.signals and np.nanstd(recording.signals[n]) > 0]
    name = (varied or [n for n in labels if n in recording.signals])[0]
    values = binned(recording.signals[name])
    squash = {"light": np.log1p, "heart_rate": np.abs, "core_temperature": np.abs}.get(
        name, np.sqrt
    )
    return labels[name], squash(values)
