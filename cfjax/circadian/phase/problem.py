"""The problem that `estimate_phase` solves, in the library's own terms."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from cfjax.circadian.phase.model import STATES, PersonObservation
from cfjax.core.data import Data
from cfjax.core.model import Model

if TYPE_CHECKING:
    from cfjax.filters.level_set import LevelSetFilter


class Account(NamedTuple):
    """One model of all of a person's evidence.

    Attributes:
        name: As in the `account` column of phase.csv. Several may share one.
        prior: Its probability before the evidence.
        method: Its filter.
        model: Its model. `model.observation.minimum(t, x, u)` is the time of the temperature
            minimum nearest to `t`.
        data: Its data. The readings are the same in every account, and the other rows are empty.
    """

    name: str
    prior: float
    method: "LevelSetFilter"
    model: Model
    data: Data


@dataclass(frozen=True, eq=False)
class PhaseProblem:
    """One person's phase as a filtering problem. Times are hours since the record's start.

    Attributes:
        method: The filter of the first account, in which the clock follows the light.
        model: That account's model of a person.
        data: A row every two hours and one for each reading, with a column for each kind of
            evidence. It ends with copies of its last time, so that few programs need compiling.
        accounts: Every account that `estimate_phase` weighs, for `cfjax.weigh`.
    """

    method: "LevelSetFilter"
    model: Model
    data: Data
    accounts: tuple[Account, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        """The name of each state. All but the first three count sds from the population's value."""
        return *STATES, *(f"{name} offset" for name in self._observation.offset_states())

    @property
    def evidence(self) -> tuple[str, ...]:
        """The name of each column of the data."""
        return tuple(kind.name for kind in self._observation.kinds)

    @property
    def _observation(self) -> PersonObservation:
        assert isinstance(self.model.observation, PersonObservation)
        return self.model.observation
