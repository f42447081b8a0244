"""States, the transitions between them, and those transitions' cumulative hazards."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError

State = Hashable
# From times to an array by channel, transition and time. Channel 0 has the cumulative hazards, and
# the others their derivatives along the columns of a root of the covariance.
Hazards = Callable[[np.ndarray], np.ndarray]


class Graph(NamedTuple):
    states: tuple[State, ...]
    sources: np.ndarray  # for each transition, the number of the state that it leaves
    targets: np.ndarray

    @classmethod
    def of(cls, pairs: Sequence[tuple[State, State]]) -> "Graph":
        """The states come in the order in which they are first named."""
        states = tuple(dict.fromkeys(state for pair in pairs for state in pair))
        return cls(states, *np.array([[states.index(each) for each in pair] for pair in pairs]).T)

    def number(self, argument: str, state: State) -> int:
        if not isinstance(state, Hashable) or state not in self.states:
            known = ", ".join(map(repr, self.states))
            raise DataError(f"{argument} is {state!r}, which is no state. The states are: {known}.")
        return self.states.index(state)

    def leaving(self, state: int) -> np.ndarray:
        return np.flatnonzero(self.sources == state)

    def reachable(self) -> np.ndarray:
        """Whether one or more transitions lead from the row's state to the column's."""
        leads = np.zeros((len(self.states),) * 2, bool)
        leads[self.sources, self.targets] = True
        for via in range(len(leads)):
            leads |= leads[:, via, None] & leads[via]
        return leads


def check_pairs(transitions: Mapping) -> None:
    example = '{("well", "ill"): first_fit, ("well", "dead"): second_fit}'
    if not isinstance(transitions, Mapping) or not transitions:
        raise ValueError(f"Give a dict with a fit for each transition, as in {example}.")
    for pair in transitions:
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise ValueError(f"A transition is a pair of states, as in {example}, not {pair!r}.")
        if pair[0] == pair[1]:
            raise ValueError(f"The transition {pair!r} does not lead to another state.")
