"""Generated inputs for the reading benchmarks."""

from datetime import datetime, timedelta

import numpy as np

from cfjax.io import Clock, Recording

RECORD = (
    ' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}" sourceVersion="9.1" '
    'device="&lt;&lt;HKDevice: 0x280f1c0a0&gt;, name:{source}, manufacturer:Apple Inc.&gt;" '
    'unit="count" creationDate="{end} +0200" startDate="{start} +0200" endDate="{end} +0200" '
    'value="{value}"/>\n'
)


def write_year(path, zone=None, layout=None):
    """A year of steps, heart rate and light, a row a minute."""
    random, minutes = np.random.default_rng(0), np.arange(365 * 1440)
    awake = minutes % 1440 >= 420
    signals = {
        "steps": awake * random.poisson(40, len(minutes)) * (random.random(len(minutes)) < 0.3),
        "heart_rate": np.round(random.normal(60 + 15 * awake, 5)),
        "light": np.round(awake * random.lognormal(4, 1, len(minutes)), 2),
    }
    signals["heart_rate"][random.random(len(minutes)) < 0.05] = np.nan
    signals = {name: values.astype(float) for name, values in signals.items()}
    start = np.datetime64("2021-01-01T00:00:00")
    table = Recording("year", start, signals, Clock(zone)).to_table()
    if layout:
        table = table.with_columns(table["time"].str.to_datetime().dt.to_string(layout))
    table.write_csv(path)
    return signals


def write_apple_export(path, size):
    """About `size` bytes in which every record is wanted, the worst case. Gives the true steps.

    Each minute has a heart rate and the watch's steps, and the phone counts the same steps again.
    """
    time, steps = datetime(2015, 1, 1), 0
    with open(path, "w") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<HealthData locale="en_GB">\n')
        while size > 0:
            lines = []
            for minute in range(10):
                start, end = time + timedelta(minutes=minute), time + timedelta(minutes=minute + 1)
                lines.append(("HeartRate", "Apple Watch", start, start, 60 + minute))
                lines.append(("StepCount", "Apple Watch", start, end, 1 + minute))
            lines.append(("StepCount", "iPhone", time, end, 55))
            fields = ("kind", "source", "start", "end", "value")
            for line in lines:
                size -= file.write(RECORD.format(**dict(zip(fields, line, strict=True))))
            time, steps = end, steps + 55
        file.write("</HealthData>\n")
    return steps
