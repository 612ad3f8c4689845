"""The ultradian model written out again, for tests and benchmarks to compare against."""

import numpy as np


def ultradian_drift(x, intake, xp=np):
    """At the published parameters, with `intake` mg of glucose a minute."""
    ip, ii, g, h1, h2, h3 = x
    s = ((1 / 11 + 1 / 20) / 80 * xp.maximum(ii, 0)) ** 1.772
    f1, f2 = 209 / (1 + xp.exp(6.6 - g / 3000)), 72 * (1 - xp.exp(-g / 1440))
    f3, f4 = (4 + 90 * s / (1 + s)) / 1000, 180 / (1 + xp.exp(7.5 * (h3 / 78 - 1)))
    flow = 0.2 * (ip / 3 - ii / 11)
    delays = (ip - h1) / 12, (h1 - h2) / 12, (h2 - h3) / 12
    return xp.array([f1 - flow - ip / 6, flow - ii / 100, f4 + intake - f2 - f3 * g, *delays])
