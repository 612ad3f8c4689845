"""Learning the noise and personal periods from people drawn from the filter's own model."""

import jax
import numpy as np

import cfjax
from benchmarks.studies.common import SEED
from benchmarks.tables import print_table
from cfjax.circadian.phase.likelihood import negative_log_likelihood
from cfjax.circadian.phase.paper.recipe import entrained_start
from cfjax.circadian.phase.paper.turns import mean_path
from cfjax.circadian.phase.parameters import default_parameters
from cfjax.circadian.settings import Settings
from cfjax.circadian.signals.behaviour import behaviour
from cfjax.circadian.signals.heart_rate import heart_rate_phases
from cfjax.circadian.signals.phases import nearest_index
from cfjax.circadian.signals.record import gather_evidence
from cfjax.circadian.simulation.scenarios import smoothed_minima

PEOPLE, DAYS, NOISE_SD, MEASUREMENT_SD = 200, 30, 0.03, 1.0
SETTINGS = Settings(method="model")
PARAMETERS = default_parameters(SETTINGS).with_numbers(
    clock_noise_sd=NOISE_SD, hr_noise_sd=0, gap_noise=1
)


@jax.jit
def true_x(period, evidence, key):
    parameters, (start_key, noise_key) = (
        PARAMETERS.with_numbers(period=period),
        jax.random.split(key),
    )
    clock, lux = parameters.pacemaker, evidence.light.lux
    kicks = clock.diffusion(0, None, None) * jax.random.normal(noise_key, (len(lux), 3)) / 12**0.5
    start = entrained_start(parameters, evidence).estimate.sample(start_key)
    return mean_path(clock, start, lux, kicks=kicks)[:, 0]


def draw(index):
    """A regular schedule's light, a noisy clock, and one noisy heart-rate minimum a day."""
    rng = np.random.default_rng([SEED, index, 1])
    recording = cfjax.simulate_person("regular", seed=SEED, person=index).recording
    habits, period = behaviour(recording), rng.normal(24.2, 0.2)
    windows = heart_rate_phases(recording, habits, SETTINGS)
    evidence = gather_evidence(recording, habits, windows, PARAMETERS.pacemaker, False, DAYS)
    x = np.asarray(true_x(period, evidence, jax.random.key(SEED + index)))
    minima = smoothed_minima(np.arange(len(x)) / 12 - 12, x)
    days = np.arange(len(evidence.minima))
    seen = minima[nearest_index(minima, evidence.first_window + 24 * days)] - 1
    seen = np.where(days < DAYS, rng.normal(seen, MEASUREMENT_SD), np.nan)
    return period, evidence._replace(minima=seen, minima_sd=np.full(len(days), MEASUREMENT_SD))


@jax.jit
def losses_by_period(periods, evidence):
    return jax.vmap(lambda p: negative_log_likelihood(PARAMETERS.with_numbers(period=p), evidence))(
        periods
    )


def main():
    periods, people = zip(*map(draw, range(PEOPLE)), strict=True)

    def agreement(estimates):
        error = np.sqrt(np.mean((estimates - np.array(periods)) ** 2))
        return f"{np.corrcoef(estimates, periods)[0, 1]:.3f}", f"{error:.3f}"

    def rows():
        for factor in (10, 0.1):
            found = cfjax.fit_cohort(
                negative_log_likelihood,
                PARAMETERS.with_numbers(clock_noise_sd=NOISE_SD * factor),
                people,
                key=jax.random.key(SEED),
                shared={"pacemaker.clock_noise_sd": cfjax.Positive()},
                personal={"pacemaker.period": cfjax.Real(0.3)},
                batch_size=25,
                max_steps=80,
            )
            noise = float(found.model.pacemaker.clock_noise_sd)
            error = float(found.standard_errors["pacemaker.clock_noise_sd"])
            summary = f"{noise:.4f} ± {error:.4f} ({noise / NOISE_SD - 1:+.0%})"
            yield (
                f"Pooled, from {factor} times the noise",
                summary,
                *agreement(np.asarray(found.personal["pacemaker.period"])),
            )
        grid = np.linspace(23.2, 25.2, 64)
        alone = [grid[np.argmin(losses_by_period(grid, person))] for person in people]
        yield "Unpooled, given the true noise", "", *agreement(np.array(alone))
        yield (
            "Everyone at 24.2 h",
            "",
            "",
            f"{np.sqrt(np.mean((np.array(periods) - 24.2) ** 2)):.3f}",
        )

    print_table(["Fit", f"Noise sd (true {NOISE_SD})", "Period r", "Period RMSE (h)"], rows())
