"""States, and the transitions between them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError

State = Hashable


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

    def leaving(self, states: int | np.ndarray) -> np.ndarray:
        """The transitions out of a state, or out of any of several."""
        return np.flatnonzero(np.isin(self.sources, states))

    def only(self, kept: np.ndarray) -> "Graph":
        return self._replace(sources=self.sources[kept], targets=self.targets[kept])

    @property
    def pairs(self) -> list[tuple[State, State]]:
        return [
            (self.states[a], self.states[b])
            for a, b in zip(self.sources, self.targets, strict=True)
        ]

    def classes(self) -> list[np.ndarray]:
        """The sets of states that lead to one another. None leads to an earlier one."""
        leads = self.reachable(staying=True)
        together = (leads & leads.T)[np.argsort(-leads.sum(axis=1), kind="stable")]
        return [
            np.array(each) for each in dict.fromkeys(tuple(np.flatnonzero(row)) for row in together)
        ]

    def reachable(self, staying: bool = False) -> np.ndarray:
        """Whether transitions lead from the row's state to the column's. `staying` allows none."""
        leads = np.eye(len(self.states), dtype=bool) & staying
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
