"""The pathspace filter in vectorised NumPy, and the paper's birth-death benchmark."""

import numpy as np
import polars as pl


def numpy_pathspace(times, values, passes=10):
    """Constant regulation on complete `values[series, time, replicate]`: F, P and Q."""
    size = len(times)
    a, b = np.r_[1, np.arange(size - 2), size - 3], np.r_[2, np.arange(2, size), size - 2]
    rates = np.geomspace(0.01, 10, 61) / np.median(np.diff(times))
    gone, whole = np.outer(times[a] - times, rates), np.outer(times[a] - times[b], rates)
    shares = np.expm1(np.minimum(gone, 20)) / np.expm1(whole)
    z, s2 = values.mean(axis=2), values.var(axis=2, ddof=1)
    floor = np.maximum(1e-3 * s2.mean(axis=1), 1e-12 * (z**2).mean(axis=1))[:, None]
    c = np.maximum(s2, np.where(floor == 0, 1, floor))
    f, p, q = z, c, c
    for _ in range(passes):
        splines = f[:, a, None] + (f[:, b] - f[:, a])[..., None] * shares
        logits = (splines - f[..., None]) ** 2 * (-0.5 / c[..., None])
        weights = np.exp(logits - logits.max(axis=2, keepdims=True))
        total = weights.sum(axis=2)
        m = np.einsum("stk,stk->st", weights, splines) / total
        both = np.einsum("stk,stk->st", weights, (splines - m[..., None]) ** 2) / total + q
        d = p * both + both * c + c * p
        w, v, u = p * both / d, p * c / d, both * c / d
        f, p, q = w * z + v * m + u * f, u * p, q + (w + v) * ((m - z) ** 2 - q)
    return f, p, q


def birth_death_benchmark(replicates, seeds=range(20), step=0.5):
    """Times, the true population, and `values[seed, time, replicate]`."""
    times = np.arange(0, 20 + step / 2, step)
    truth = 100 * np.exp(0.1 * np.clip(times - 5, 0, 10) - 0.35 * np.maximum(times - 15, 0))
    noise = [np.random.default_rng(s).standard_normal((len(times), replicates)) for s in seeds]
    return times, truth, truth[:, None] + np.where(times < 10, 1, 5)[:, None] * np.array(noise)


def as_table(times, **conditions):
    """Genes g0, g1, ... by samples, from each condition's `values[series, time, replicate]`."""
    columns = {
        f"{condition}_ZT{time:g}_rep{replicate + 1}": values[:, index, replicate]
        for condition, values in conditions.items()
        for index, time in enumerate(times)
        for replicate in range(values.shape[2])
    }
    frame = pl.DataFrame(columns, nan_to_null=True)
    return frame.select(pl.format("g{}", pl.int_range(pl.len())).alias("gene"), pl.all())


def planted_counts(times, replicates, genes, seed, fold=4.0):
    """Each gene's kind, and counts whose scatter differs by gene. A twentieth are of each curve."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(["flat", "pulse", "step", "rhythm"], genes, p=[0.85, 0.05, 0.05, 0.05])
    onsets, phases = rng.choice(times[1:-1], (genes, 1)), rng.uniform(0, 24, (genes, 1))
    when = np.broadcast_to(times, (genes, len(times)))
    curves = {"pulse": when == onsets, "step": when >= onsets}
    curves["rhythm"] = (1 + np.cos(np.pi / 12 * (when - phases))) / 2
    shapes = np.select([kinds[:, None] == kind for kind in curves], list(curves.values()), 0.0)
    means = rng.lognormal(5, 1.5, (genes, 1)) * fold ** (rng.choice([-1, 1], (genes, 1)) * shapes)
    sizes = rng.lognormal(np.log(0.15), 0.4, (genes, 1, 1)) ** -2
    rates = means[..., None] * rng.gamma(sizes, 1 / sizes, (genes, len(times), replicates))
    return kinds, rng.poisson(rates).astype(float)
