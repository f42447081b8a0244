"""What the aggregators of clusters share: all but the integral over the effect."""

import abc
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.likelihood._inputs import Inputs, added, each_position
from jaxsurv.likelihood._likelihood import Aggregator, Likelihood
from jaxsurv.likelihood.clusters._members import (
    CLUSTER,
    OBSERVED,
    TRUNCATION,
    Members,
    all_together,
    in_batches,
)
from jaxsurv.likelihood.clusters._sampled import Effects
from jaxsurv.likelihood.predictor._sums import Sums
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._logspace import weighted
from jaxsurv.solvers._objective import Objective, Point


class Integrand(NamedTuple):
    """The terms of some clusters at one position, as a function of their effects."""

    likelihood: Likelihood
    inputs: Inputs
    position: Array
    members: Members

    @property
    def sd(self) -> tuple[Array, Array]:
        """See `Effect.sd`."""
        return self.likelihood.aggregator.effect.sd(self.position, self.inputs.constants)


class Integrals(NamedTuple):
    """The logarithm of each slot's, with derivatives in the coefficients and last in the sd."""

    values: Array
    subtracted: Array  # the size of the truncation terms inside them
    gradients: Array = None  # with the slots along the last axis
    hessian: Array = None  # summed over the slots, by their weights


@dataclass(frozen=True)
class ClusterAggregator(Aggregator, abc.ABC):
    count: int = 0  # there are no more clusters than this
    recurrent: bool = False  # an entry time only starts a spell, and selects no cluster

    @abc.abstractmethod
    def integrals(self, integrand: Integrand, anchor: Array | None, order: int) -> Integrals:
        """Given an anchor, the integral of observed terms gives way to EM's lower bound on it."""

    @abc.abstractmethod
    def posterior(self, integrand: Integrand) -> Array:
        """The mean and the standard deviation of the effect in each slot, as two rows."""

    @abc.abstractmethod
    def sampled(self, likelihood: Likelihood, inputs: Inputs, position: np.ndarray) -> Effects:
        """The distribution of each cluster's effect, given only that it was sampled."""

    def total(self, likelihood: Likelihood, inputs: Inputs, anchor: Array | None) -> Objective:
        def objective(position: Array, order: int) -> Point:
            total = functools.partial(self._total, likelihood, order)
            return each_position(total, inputs, position, anchor, 1)

        return objective

    def scores(self, likelihood: Likelihood, inputs: Inputs, at: Array) -> tuple[Array, Array]:
        def with_counts(integrand: Integrand) -> Array:
            slots = self.integrals(integrand, None, 1).gradients
            counts = integrand.members.weights[OBSERVED]
            return np.vstack([slots[OBSERVED] - slots[TRUNCATION], counts])

        rows = self.by_cluster(with_counts, likelihood, inputs, at).T
        jacobian = likelihood.predictor.chain(at[None], inputs.constants)[0][0]
        return rows[:, : len(jacobian)] @ jacobian, rows[:, -1]

    def effects(self, likelihood: Likelihood, inputs: Inputs, at: np.ndarray) -> np.ndarray:
        """Each cluster's effect given its rows: a row of means, and one of standard deviations."""
        return self.by_cluster(lambda each: self.posterior(each)[OBSERVED], likelihood, inputs, at)

    @quiet
    def by_cluster(
        self,
        function: Callable[[Integrand], np.ndarray],
        likelihood: Likelihood,
        inputs: Inputs,
        position: np.ndarray,
    ) -> np.ndarray:
        """On the host, a function that gives something of each cluster along a last axis."""
        batches = self._integrands(likelihood, inputs, position)
        clusters, values = zip(*((b.members.clusters, function(b)) for b in batches), strict=True)
        return np.concatenate(values, axis=-1)[..., np.argsort(np.concatenate(clusters))]

    def _orders(self, inputs: Inputs) -> np.ndarray:
        if inputs.orders is not None:
            return inputs.orders
        last = max(block.design[CLUSTER].max() for block in inputs.terms.blocks(inputs.weights))
        return np.full(1 + int(last), self.order)

    def _integrands(self, likelihood: Likelihood, inputs: Inputs, at: Array) -> Iterator[Integrand]:
        blocks = inputs.terms.blocks(inputs.weights)
        if namespace(inputs.weights) is np:
            costs = [likelihood.terms.work(block, True) for block in blocks]
            batches = in_batches(blocks, costs, self._orders(inputs), self.recurrent)
        else:
            batches = iter([all_together(blocks, self.count, self.order, self.recurrent)])
        return (Integrand(likelihood, inputs, at, members) for members in batches)

    def _total(
        self, likelihood: Likelihood, order: int, inputs: Inputs, at: Array, anchors: Array | None
    ) -> Point:
        size = len(likelihood.predictor.coefficients)  # without the sd, if that is fixed

        def sums(integrand: Integrand) -> Sums:
            anchor, weights = None if anchors is None else anchors[0], integrand.members.weights
            values, inside, gradients, hessian = self.integrals(integrand, anchor, order)
            values = weighted(weights, values)
            return Sums(
                values.sum(),
                abs(values[TRUNCATION]).sum() + weighted(weights, inside).sum(),
                weighted(weights, gradients[:size]).sum(axis=-1) if order else None,
                hessian[:size, :size] if order > 1 else None,
            )

        total = added([*map(sums, self._integrands(likelihood, inputs.taken(0), at[0]))])
        total = jax.tree.map(lambda x: x[None], total)
        return likelihood.predictor.point(total, at, inputs.constants, order)


def subtracted(members: Members, terms: list[Array]) -> Array:
    """In each slot, the size of the terms whose weight is negative."""
    both = zip(members.blocks, terms, strict=True)
    return -members.totals([namespace(x).where(b.is_truncation, abs(x), 0.0) for b, x in both])
