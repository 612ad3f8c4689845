"""Choosing light and dark by gradient, over draws of the person and over several pacemakers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, Scalar

from cfjax.arrays import Floats
from cfjax.backend.programs import PROGRAMS
from cfjax.circadian.phase.model import STEP
from cfjax.circadian.plan.days import DARK_LUX, Days, covered
from cfjax.circadian.signals.grid import runs_of, wrapped
from cfjax.core.model import wrap
from cfjax.io.schedule import Spell
from cfjax.models.pacemakers import AbstractPacemaker
from cfjax.models.paths import mean_path

_RULE_HOURS_A_DAY, _RULE_MARGIN = 1.5, 1.0
_STEPS, _RATE = 12, 0.3
_EFFORT = 0.004  # the hours of mean misalignment that an hour of advice must save, in a week
_MOST_SPELLS, _SHORTEST_SPELL = 2, 2  # of each kind in a day; and in steps


class Limits(NamedTuple):
    light_hours: float
    dark_hours: float
    lux: float


class Draws(NamedTuple):
    """Of the person at the record's end."""

    minimum: Float[Array, " k"]
    period: Float[Array, " k"]  # less the population's
    gain: Float[Array, " k"]


class Aim(NamedTuple):
    """The times at which the temperature minimum is wanted, one for each main sleep."""

    times: Floats
    weights: Floats  # which add up to one


class _Problem(NamedTuple):
    clocks: tuple[AbstractPacemaker, ...]
    draws: Draws
    start: Scalar
    lux: Float[Array, " n"]
    bright: Scalar
    steps: Int[Array, " m"]  # of the aims
    times: Float[Array, " m"]
    weights: Float[Array, " m"]


class Advice(NamedTuple):
    """With the mean misalignment in hours: under none, under the fixed rule, and under this."""

    spells: list[Spell]
    without: float
    by_rule: float
    advised: float


def advise(
    days: Days,
    lux: Floats,
    aim: Aim,
    draws: Draws,
    clocks: Sequence[AbstractPacemaker],
    limits: Limits,
    until: float,
) -> Advice:
    """`lux` is that of the schedule alone. Advice keeps to free waking hours before `until`."""
    start, taken = (
        days.middles[0] - STEP / 2,
        [s for s in days.spells if s.kind not in ("work", "travel")],
    )
    free = (covered(days.middles, taken) == 0) & (days.asleep < 0.5) & (days.middles < until)
    spare = 0, -len(aim.times) % 32
    times, weights = np.pad(aim.times, spare, "edge"), np.pad(aim.weights, spare)
    steps = np.clip((times - start) // STEP, 0, len(lux) - 1).astype(np.int32)
    problem = _Problem._make(
        (
            tuple(clocks),
            draws,
            np.float64(start),
            lux,
            np.float64(limits.lux),
            steps,
            times,
            weights,
        )
    )
    dates = np.maximum.accumulate(days.local // 24).astype(int)
    budgets = np.array([limits.light_hours, limits.dark_hours])[:, None] // STEP

    def within_limits(shares: Floats) -> Floats:
        shares = np.clip(shares, 0, 1) * free * (shares >= shares[::-1])
        order = np.array([np.lexsort((-row, dates)) for row in shares])
        ranks = np.argsort(order, axis=1) - np.searchsorted(dates, dates)
        return shares * (ranks < budgets)

    def judged(shares: Floats) -> float:
        return float(PROGRAMS.call(_misalignment, shares, problem))

    now = float(np.mean(draws.minimum))
    rules = [fixed_rule(days, free, aim, now, way, limits) for way in (1, -1)]
    starts = [np.zeros((2, len(lux))), *(_in_spells(within_limits(own)) for own in rules)]
    scores = [judged(own) for own in starts]
    shares, state = starts[int(np.argmin(scores))], None
    for _ in range(_STEPS):
        moved, state = PROGRAMS.call(_improved, shares, state or _RULE.init(shares), problem)
        shares = within_limits(np.asarray(moved))
    options = [*starts, _in_spells(shares, dates)]
    scores.append(judged(options[-1]))
    best = int(
        np.argmin([s + _EFFORT * STEP * own.sum() for s, own in zip(scores, options, strict=True)])
    )
    spells = [
        Spell(start + STEP * first, start + STEP * last, kind, level)
        for row, kind, level in zip(
            options[best], ("light", "dark"), (limits.lux, DARK_LUX), strict=True
        )
        for first, last in runs_of(row > 0).tolist()
    ]
    return Advice(sorted(spells), scores[0], min(scores[1:3]), scores[best])


def fixed_rule(
    days: Days, free: np.ndarray, aim: Aim, minimum: float, way: int, limits: Limits
) -> Floats:
    """Light on the helpful side of the expected minimum, and dark on the other, until it arrives.

    `way` is 1 to delay the clock, and -1 to advance it.
    """
    shares = np.zeros((2, len(days.middles)))
    while minimum < days.middles[-1]:
        wanted = aim.times[min(np.searchsorted(aim.times, minimum - 12), len(aim.times) - 1)]
        left = way * wrapped(wanted - minimum)
        left = left % 24 if left < -3 else left  # the long way round, if that is the way
        if left > 1:
            for row, side, hours in ((0, -way, limits.light_hours), (1, way, limits.dark_hours)):
                away = side * (days.middles - minimum)
                near = np.flatnonzero(free & (away > _RULE_MARGIN) & (away < 12))
                shares[row, near[::side][: int(hours // STEP)]] = 1
        minimum += 24 + way * np.clip(left, 0, _RULE_HOURS_A_DAY)
    return shares


def _in_spells(shares: Floats, dates: np.ndarray | None = None) -> Floats:
    """All or nothing, in a few spells that are long enough to be worth the trouble."""
    whole = np.zeros_like(shares)
    for row, own in zip(whole, (shares > 0.5) & (shares > shares[::-1]), strict=True):
        counts: dict[int, int] = {}
        for first, last in sorted(runs_of(own).tolist(), key=lambda pair: pair[0] - pair[1]):
            date = first if dates is None else int(dates[first])
            counts[date] = counts.get(date, 0) + 1
            row[first:last] = last - first >= _SHORTEST_SPELL and counts[date] <= _MOST_SPELLS
    return whole


def _misalignment(shares: Float[Array, "2 n"], problem: _Problem) -> Scalar:
    """The mean hours from each wanted minimum to that of each draw of each pacemaker."""
    # The eye responds to about the root of the lux, so a share of a step is taken in that root.
    root = jnp.sqrt(problem.lux + 0.01)
    ends = jnp.stack(
        [jnp.maximum(jnp.sqrt(problem.bright), root), jnp.minimum(DARK_LUX**0.5, root)]
    )
    lux = (root + jnp.sum(shares * (ends - root[None]), axis=0)) ** 2

    def of(clock: AbstractPacemaker, draw: Draws) -> Scalar:
        own = clock.period + draw.period, clock.gain * draw.gain
        clock = eqx.tree_at(lambda c: (c.period, c.gain), clock, own)
        since = problem.start - draw.minimum + clock.marker_delay
        path = mean_path(clock, clock.state_at(jnp.pi * (1 + since / 12)), lux, STEP)
        past = jax.vmap(clock.angle)(path[problem.steps]) * (12 / jnp.pi) - 12
        minima = problem.start + STEP * problem.steps - past + clock.marker_delay
        return problem.weights @ jnp.sqrt(wrap(minima - problem.times, 24) ** 2 + 0.25)

    each = (jax.vmap(of, (None, 0))(clock, problem.draws) for clock in problem.clocks)
    return jnp.mean(jnp.concatenate(list(each)))


_RULE = optax.adam(_RATE, b1=0.5)


def _improved(shares: Array, state: Any, problem: _Problem) -> tuple[Array, Any]:
    slopes = jax.grad(_misalignment)(shares, problem) + _EFFORT * STEP
    # Adam's own scaling would make a step that hardly matters rise as fast as the best one.
    update, state = _RULE.update(slopes, state)
    return shares + jnp.asarray(update) * jnp.minimum(
        jnp.abs(slopes) / jnp.mean(jnp.abs(slopes)), 2
    ), state
