"""The transitions' hazards for a block of rows, with their slopes in the parameters' links."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.distributions._definition import Definition, Member
from jaxsurv.distributions._distribution import Distribution
from jaxsurv.distributions.quantities._quantities import log_tails
from jaxsurv.numerics._arrays import Array, constant
from jaxsurv.numerics._autodiff import Params, seeded
from jaxsurv.numerics._jets import lifted
from jaxsurv.numerics._logspace import replaced
from jaxsurv.numerics._programs import slices

_POINTS = 2**15  # worked on together
_STEPS, _ZOOMS = 128, 5


class Transition(NamedTuple):
    definition: Definition
    params: Params  # columns, with an entry for each row or one for all
    varying: tuple[str, ...]

    def member(self, rows: np.ndarray) -> Member:
        params = {name: x[rows] if len(x) > 1 else x for name, x in self.params.items()}
        varying = {name: self.definition.domains[name] for name in self.varying}
        return Member(self.definition, seeded(params, varying, 1))


class Hazards(NamedTuple):
    """Each method gives values by time, row and transition, and slopes by time, row and link."""

    members: Sequence[Member]  # they keep their meshes, where a family needs any
    owners: np.ndarray  # for each link, the number of its transition, or -1 if that is left out
    rows: int
    probes: Sequence[Member] = ()  # the same for one row, and without slopes

    @classmethod
    def of(cls, transitions: Sequence[Transition], rows: np.ndarray) -> "Hazards":
        owners = np.repeat(np.arange(len(transitions)), [len(t.varying) for t in transitions])
        probes = [each._replace(varying=()).member(rows[:1]) for each in transitions]
        return cls([each.member(rows) for each in transitions], owners, len(rows), probes)

    def only(self, kept: np.ndarray) -> "Hazards":
        numbers = np.full(len(self.members) + 1, -1)
        numbers[kept] = np.arange(len(kept))
        members, probes = ([each[k] for k in kept] for each in (self.members, self.probes))
        return Hazards(members, numbers[self.owners], self.rows, probes)

    def logs(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Beyond the end of its support, a transition comes at once."""

        def log_hazard(each: Distribution, x: np.ndarray) -> Array:
            return replaced(each.log_hazard(x), x >= constant(each.support.upper), np.inf)

        return self._table(log_hazard, t)

    def cumulative(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = self._table(lambda each, x: 0.0 - log_tails(each, x)[..., 1], t)
        # Where nothing has begun, or nothing is left, the slopes are zero.
        moving = (values > 0) & (values < 1e100)
        return values, np.where(self.by_link(moving), slopes, 0.0)

    def jumps(self, since: float, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Log times that closely enclose a jump of a hazard, in any of the panels that has one.

        It zooms in on the largest step, and gives up where that shrinks as a smooth one does.
        """
        probe, last = Hazards(self.probes, np.zeros(0, int), 1), np.zeros(len(lower))
        for _ in range(_ZOOMS):
            places = np.linspace(lower, upper, _STEPS + 1, axis=1)
            logs, _ = probe.logs(since + np.exp(places).ravel())
            steps = np.abs(np.diff(np.clip(logs, -1e9, 1e9).reshape(*places.shape, -1), axis=1))
            steps = np.nan_to_num(steps).max(axis=-1)
            [kept] = np.nonzero(steps.max(axis=1) > np.maximum(last / 2, 1e-6))
            at = steps.argmax(axis=1)[kept]
            lower, upper, last = places[kept, at], places[kept, at + 1], steps[kept, at]
            if not kept.size:
                break
        return np.append(lower, upper)

    def by_link(self, values: np.ndarray) -> np.ndarray:
        """From a last axis over the transitions to one over the links."""
        return np.concatenate([values, np.zeros_like(values, shape=(*values.shape[:-1], 1))], -1)[
            ..., self.owners
        ]

    def _table(self, read: Callable[..., Array], t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = np.empty((len(t), self.rows, len(self.members)))
        slopes = np.zeros((len(t), self.rows, len(self.owners)))
        for k, member in enumerate(self.members):
            links = np.flatnonzero(self.owners == k)
            for part in slices(len(t), max(_POINTS // self.rows, 1)):
                packed = lifted(read(member.distribution, t[None, part]), 1 + len(links), 2).T
                values[part, :, k], slopes[part, :, links] = packed[..., 0], packed[..., 1:]
        return values, slopes
