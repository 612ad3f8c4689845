import io
import zipfile
from datetime import datetime, timedelta

import numpy as np

NAN = np.nan


def stamps(start, count, seconds=60):
    first = datetime.fromisoformat(start)
    return [first + timedelta(seconds=seconds * i) for i in range(count)]


def table(times, **signals):
    """Lines of a plain table. None is an empty cell."""
    rows = zip(times, *signals.values(), strict=True)
    body = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
    return [",".join(["time", *signals]), *body]


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def holds(recording, start=None, **signals):
    """Assert the recording's start, and that it has just these signals, with these values."""
    if start is not None:
        assert recording.describe()["start"] == start
    assert set(recording.signals) == set(signals)
    for name, expected in signals.items():
        np.testing.assert_allclose(recording.signals[name], np.array(expected, float), atol=1e-6)


def says(sentences, words):
    return any(words in sentence for sentence in sentences)
