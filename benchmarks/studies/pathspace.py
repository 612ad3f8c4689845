"""The tables of docs/pathspace.md: the paper's comparison, change points, the null, real genes."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from scipy.stats import f_oneway

import cfjax
from benchmarks.studies.common import SEED, SHARED_DATA
from benchmarks.tables import print_table
from cfjax.models.kinetics import BirthDeath
from tests.pathspace_reference import as_table, birth_death_benchmark, planted_counts

CASES = (100, "sample"), (100, "mean"), (3, "sample"), (3, "mean")
LISTS = {"Changes": "response_q_value", "Change points": "change_q_value", "Scores": "q_value"}
TIMES = np.arange(14) * 4.0


class Growth(cfjax.AbstractTransition):
    """The baselines' model: each step repeats the growth between the two means before it."""

    factors: jax.Array
    sd: jax.Array

    def transition(self, t, x, u):
        return self.factors[t.astype(int) + 1] * x

    def noise(self, t, x, u):
        return self.sd


class Level(cfjax.AbstractObservation):
    sds: jax.Array

    def mean(self, t, x, u):
        return x

    def noise(self, t, x, u):
        return self.sds[t.astype(int)]


@jax.jit
@jax.vmap
def baselines(z, variance, q):
    positive = (z[1:-1] > 0) & (z[:-2] > 0)
    factors = jnp.r_[1, 1, jnp.where(positive, z[1:-1] / z[:-2], 1)]
    predicted = jnp.r_[z[:2], jnp.where(positive, factors[2:] * z[1:-1], 2 * z[1:-1] - z[:-2])]
    prior = cfjax.Gaussian(z[:1], jnp.sqrt(variance[0]))
    model = cfjax.Model(Growth(factors, jnp.sqrt(q)), Level(jnp.sqrt(variance)), prior)
    data = cfjax.Data(jnp.arange(len(z)), z.at[0].set(jnp.nan))  # the prior holds the first mean
    method = cfjax.UnscentedFilter()
    solution = cfjax.smooth(method, model, data)
    return (
        predicted + q / (q + variance) * (z - predicted),
        solution.filtered.mean[:, 0],
        solution.smoothed.mean[:, 0],
        cfjax.iterated_smooth(method, model, data, 10).smoothed.mean[:, 0],
    )


def solved(times, values, passes=10, **settings):
    method = cfjax.PathspaceFilter(passes, keep_history=True, **settings)
    return jax.vmap(lambda v: method.run(BirthDeath(), cfjax.Data(times, v)))(values)


def error(path, truth):
    return float(np.mean((np.asarray(path) - truth) ** 2))


def comparison():
    columns = []
    for replicates, variance_of in CASES:
        times, truth, values = birth_death_benchmark(replicates)
        solution = solved(times, values, 100, variance_of=variance_of)
        z, variance = solution.data_mean, solution.data_variance
        paths = [z, *(solution.history.path[:, passes - 1] for passes in (1, 10, 100))]
        rivals = zip(
            *(baselines(z, variance, np.full(len(z), q)) for q in (1.0, 10.0)), strict=True
        )
        columns.append(
            [f"{error(path, truth):.4g}" for path in paths]
            + [" / ".join(f"{error(path, truth):.4g}" for path in pair) for pair in rivals]
        )
    methods = ["Replicate mean", "Pathspace, 1 pass", "Pathspace, 10 passes"]
    methods += ["Pathspace, 100 passes", "Adaptive Kalman", "Unscented", "Unscented RTS", "IPLS"]
    header = ["Method", *(f"n = {n}, {variance_of}" for n, variance_of in CASES)]
    print_table(header, zip(methods, *columns, strict=True))


def against_the_mean():
    def ratio(step, replicates):
        times, truth, values = birth_death_benchmark(replicates, step=step)
        solution = solved(times, values)
        return f"{error(solution.path, truth) / error(solution.data_mean, truth):.3g}"

    counts = (2, 3, 10, 100)
    rows = ((step, *(ratio(step, n) for n in counts)) for step in (2, 1, 0.5, 0.25))
    print_table(["Time step", *(f"n = {n}" for n in counts)], rows)


def change_points():
    rows = []
    for replicates in (100, 3):
        for seeds in (range(20), range(SEED, SEED + 200)):
            times, _, values = birth_death_benchmark(replicates, seeds)
            table = as_table(times, WT=values)
            scores = cfjax.score_expression(table, model="birth-death", permutations=4000).table
            found = [set(filter(None, row.split(";"))) for row in scores["change_points"]]
            counts = (
                (scores["peak_time"] == 15).sum(),
                *(sum(time in each for each in found) for time in ("15", "5")),
                sum(bool(each - {"5", "15"}) for each in found),
            )
            rows.append((replicates, f"{seeds[0]} to {seeds[-1]}", *counts))
    header = ["n", "Seeds", "Peak at 15", "Change point at 15", "At 5", "Elsewhere"]
    print_table(header, rows)


def shares(table, groups, **options):
    """For each group of rows, the shares with a low p-value and with a change point."""
    scores = cfjax.score_expression(table, scale="linear", **options).scores()
    group = pl.col("series").str.slice(1).cast(int) // (len(table) // groups)
    found = scores.group_by(group.alias("group")).agg(
        p05=(pl.col("p_value") <= 0.05).mean(),
        p01=(pl.col("p_value") <= 0.01).mean(),
        change=(pl.col("change_points") != "").mean(),
        discoveries=(pl.col("q_value") <= 0.05).sum(),
        responds=(pl.col("response_p_value") <= 0.05).mean(),
        listed=(pl.col("response_q_value") <= 0.05).sum(),
    )
    return found.sort("group").drop("group").rows()


def calibration():
    rng, shape = np.random.default_rng(SEED), (5000, len(TIMES), 2)
    kinds = {
        "Normal": rng.normal(100, 10, shape),
        "Log-normal, sd 1": rng.lognormal(3, 1, shape),
        "Student's t, 3 degrees": 100 + rng.standard_t(3, shape),
        "Counts, mean 0.3": rng.poisson(0.3, shape),
        "Counts, mean 3": rng.poisson(3, shape),
        "Normal, 20% missing": np.where(
            rng.random(shape) < 0.2, np.nan, rng.normal(100, 10, shape)
        ),
    }
    found = shares(as_table(TIMES, WT=np.concatenate(list(kinds.values()))), len(kinds))
    rows = (
        (k, *(f"{x:.1%}" for x in row[:3]), row[3], f"{row[4]:.1%}", row[5])
        for k, row in zip(kinds, found, strict=True)
    )
    print_table(
        [
            "Noise",
            "Score, p ≤ 0.05",
            "p ≤ 0.01",
            "Change point",
            "Score, q ≤ 0.05",
            "Change, p ≤ 0.05",
            "Listed",
        ],
        rows,
    )


def power():
    curves = {
        "Decay, as in the model": 100 + 100 * np.exp(-TIMES / 12),
        "Doubles at one time": 100 + 100 * (TIMES == 24),
        "Doubles and stays": 100 + 100 * (TIMES >= 24),
        "24-hour rhythm, ±50%": 100 + 50 * np.cos(np.pi * TIMES / 12),
    }
    noise = np.random.default_rng(SEED).normal(0, 10, (len(curves), 1000, len(TIMES), 2))
    values = np.array(list(curves.values()))[:, None, :, None] + noise
    table = as_table(TIMES, WT=np.concatenate(values))
    plain, pooled = (shares(table, len(curves), pooled=pooled) for pooled in (False, True))
    anova = [(f_oneway(*group.transpose(1, 2, 0)).pvalue <= 0.05).mean() for group in values]
    rows = (
        (name, *(f"{share:.0%}" for share in (a[0], b[0], a[2], c)))
        for name, a, b, c in zip(curves, plain, pooled, anova, strict=True)
    )
    print_table(["Curve", "p ≤ 0.05", "With `--pooled`", "Change point", "ANOVA, p ≤ 0.05"], rows)


def lead_list():
    """The share of each kind of gene that a list holds at q ≤ 0.05, and its share of flat genes."""
    rows = []
    for count, replicates, fold in (6, 2, 4), (6, 3, 4), (6, 3, 2), (14, 2, 2):
        kinds, values = planted_counts(TIMES[:count], replicates, 20_000, SEED, fold)
        table = cfjax.score_expression(as_table(TIMES[:count], WT=values)).table
        table = table.sort(pl.col("series").str.slice(1).cast(int))
        for name, column in LISTS.items():
            listed = (table[column] <= 0.05).fill_null(False).to_numpy()
            found = (f"{listed[kinds == kind].mean():.0%}" for kind in ("pulse", "step", "rhythm"))
            false = f"{np.mean(kinds[listed] == 'flat'):.1%}" if listed.any() else ""
            rows.append((f"{count} by {replicates}, {fold}-fold", name, *found, false))
    print_table(
        ["Times by replicates", "List", "Pulses", "Steps", "Rhythms", "False discoveries"], rows
    )


def duplicates():
    """Flat genes whose cultures differ by 10%, each measured twice."""
    rng, rows = np.random.default_rng(SEED), []
    for sd in 0.03, 0.1:
        values = 100 * rng.lognormal(0, 0.1, (5000, 6, 1)) * rng.lognormal(0, sd, (5000, 6, 2))
        result = cfjax.score_expression(as_table(TIMES[:6], WT=values))
        shares = ((result.table[name] <= 0.05).mean() for name in ("response_p_value", "p_value"))
        warned = "yes" if "technical" in str(result.warnings) else "no"
        rows.append((f"{sd:.0%}", *(f"{share:.0%}" for share in shares), warned))
    print_table(["Technical noise", "Change, p ≤ 0.05", "Score, p ≤ 0.05", "Warned"], rows)


def stressed_yeast():
    result = cfjax.score_expression(SHARED_DATA / "yeast" / "fission_stress.csv.gz")
    means = result.courses.replicates("wt", slice(None)).mean(axis=2)
    is_induced = means.max(axis=1) + 1 > 8 * (means[:, 0] + 1)
    scores = result.scores("wt")
    induced = scores.filter(
        pl.col("series").is_in(result.courses.series.filter(is_induced).to_list())
    )
    rows = (
        (name, *(f"{(each[q] <= 0.05).sum():,}" for each in (induced, scores)))
        for name, q in LISTS.items()
    )
    print_table(["List", f"Of {len(induced)} induced genes", f"Of all {len(scores):,}"], rows)


def real_genes():
    result = cfjax.score_expression(SHARED_DATA / "expression", scale="log2")
    scores = [result.scores(condition) for condition in result.conditions]
    rows = []
    for name, gene in (("Bmal1", "11865"), ("Per2", "18627"), ("Dbp", "13170")):
        own = (each.filter(series=gene).row(0, named=True) for each in scores)
        rows.append((name, *(f"{row['score']:.3f} ({row['percentile']:.1f})" for row in own)))
    upper = pl.col("variance_percentile") > 50
    for name, which in (
        ("All genes", True),
        ("Upper half by variance", upper),
        ("Lower half", ~upper),
    ):
        rows.append((name, *(f"{each.filter(which)['score'].mean():.3f}" for each in scores)))
    summaries = result.summary().values()
    rows.append(("Shuffled genes", *(f"{s['mean_null_score']:.3f}" for s in summaries)))
    rows.append(("Genes with p ≤ 0.05", *(f"{s['above_null']:,}" for s in summaries)))
    print_table(["Score (percentile)", *result.conditions], rows)


def main():
    for table in (
        comparison,
        against_the_mean,
        change_points,
        calibration,
        power,
        lead_list,
        duplicates,
    ):
        table()
    if SHARED_DATA.is_dir():
        stressed_yeast()
        real_genes()
