"""Cumulants of a log-likelihood's derivatives, over repetitions of the study that gave its rows.

Covariates and truncation stay as they are, and censoring follows the study's design. Everything
here takes rows of positions, and is computed on the host.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv.data._scheme import UnitKinds, kinds_of, thin
from jaxsurv.data._terms import Block, Kind
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions.quantities._outcomes import Outcomes
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._information import KINDS, kinds_by_covariates
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._jets import pair_places
from jaxsurv.numerics._linalg import apply, diagonal, inverse_root
from jaxsurv.numerics._programs import joined, slices

_NODES = 2**18  # quadrature nodes that are worked on together
_MOST_TRUNCATIONS = 512  # the truncation intervals that stand for those of a large sample
_TAIL, _TAIL_SHARE = 1e-17, 1e-3  # outcomes so rare may hold so much of a third moment
_STEP = 1e-3  # of a central difference, in standard errors


class Cumulants(NamedTuple):
    information: np.ndarray
    # Firth's addition to the score, for the parameters as they are declared. The first-order bias
    # is minus the inverse information times this. NaN where the score has no third moment.
    adjustment: np.ndarray


class Covariances(NamedTuple):
    """Skovgaard's covariances: of the score at one position, with results at another."""

    scores: np.ndarray  # S, whose columns are the other's scores
    ratio: np.ndarray  # q, for the log-likelihood at the first less that at the other


def expectations_of(problem: Problem, purpose: str) -> "Expectations":
    """`purpose` names what needs them, for an error's message."""
    if not problem.has_distribution:
        raise ValueError(f"{purpose} takes expectations, which only a family gives, not a model.")
    if problem.likelihood.penalty is not None:
        raise ValueError(f"{purpose} is for a likelihood without a penalty.")
    problem.weighting.check_likelihood(purpose)
    problem.check_no_effect(purpose)
    problem.check_no_background(purpose)
    return Expectations(problem)


class Expectations:
    def __init__(self, problem: Problem, finer: bool = False) -> None:
        self.problem, self._quadrature = problem, Quadrature(finer=finer)
        self._varying, self._designs = problem.predictor.varying, problem.designs
        self._outcomes = functools.lru_cache(maxsize=8)(self._new_outcomes)

    @quiet
    def cumulants(self, positions: np.ndarray) -> Cumulants:
        """The cumulants at each position. A position of NaN is skipped."""
        wanted, size = np.flatnonzero(~np.isnan(positions).any(axis=1)), positions.shape[1]
        result = Cumulants(np.full((len(positions), size, size), np.nan), positions * np.nan)
        planning = self.problem.needs_planning
        cumulants = self._of_life_test if planning else self._cumulants
        for part in slices(len(wanted), 1 if planning else self._batch):
            rows = wanted[part]
            result.information[rows], result.adjustment[rows] = cumulants(positions[rows])
        return result

    @quiet
    def covariances(self, positions: np.ndarray, others: np.ndarray) -> Covariances:
        """`others` has a further first axis, and so has the result."""
        if self.problem.needs_planning:
            raise ValueError(
                "r* needs independent units, which a test that stops at a failure does not have. "
                "Use the profile interval, or the parametric bootstrap."
            )
        parts = slices(len(positions), self._batch)
        result = [joined([*self._covariances(positions[p], others[:, p])]) for p in parts]
        return joined(result, axis=1)

    def information(self, positions: np.ndarray) -> np.ndarray:
        if self.problem.needs_planning:
            return np.array([self.problem.expected_information(at) for at in positions])
        return self.covariances(positions, positions[None]).scores[0]

    def _of_life_test(self, positions: np.ndarray) -> Cumulants:
        """Cox and Snell's form differentiates the information, in which the censoring moves too."""
        [at], problem = positions, self.problem
        planned = Expectations(problem.planned_at(at), self._quadrature.finer)
        information, adjustment = planned._cumulants(positions)
        if np.isnan(axes := inverse_root(information[0])).any():
            return Cumulants(information, adjustment * np.nan)
        for axis in axes:
            up, down = (
                problem.planned_at(at + step * axis).expected_information(at)
                for step in (_STEP, -_STEP)
            )
            adjustment = adjustment + (up - down) @ axis / (2 * _STEP)
        return Cumulants(information, adjustment)

    def _cumulants(self, positions: np.ndarray) -> Cumulants:
        """By Bartlett's identities, which spare the third derivatives of Cox and Snell's form."""
        count, size, information, skewness = len(positions), len(self._varying), 0.0, []
        tails = np.zeros((2, size, count))
        for units in self._blocks:
            outcomes, design = self._listed(positions, units, 2), self._design(units)
            scores = outcomes.centred(outcomes.packed[1 : 1 + size])
            products = scores[:, None] * scores + outcomes.packed[1 + size + pair_places(size)]
            third = outcomes.covariances(products.reshape(size**2, *scores.shape[1:]), scores)
            skewness.append((design, _counted(third, units)))
            information += _summed(design, _counted(outcomes.covariances(scores, scores), units))
            cubes = np.abs(outcomes.chances * scores**2 * scores)
            both = np.array([cubes, cubes * (np.abs(outcomes.chances) < _TAIL)]).sum(axis=-1)
            tails += both.reshape(2, size, count, -1) @ units.counts

        jacobian, hessians = self.problem.predictor.chain(positions, self.problem.constants)
        fisher = jacobian.mT @ information @ jacobian
        covariance = inverse_root(fisher).mT @ inverse_root(fisher)
        carried, total = jacobian @ covariance @ jacobian.mT, np.zeros((count, jacobian.shape[1]))
        for design, third in skewness:
            spread = (design @ carried[:, None] @ design.mT).reshape(*third.shape[:2], 1, -1)
            total += (spread @ third @ design).sum(axis=(1, 2))
        for k, hessian in hessians.items():
            total += (
                np.asarray(information)[:, k] * (covariance * hessian).sum(axis=(1, 2))[:, None]
            )
        declared = apply(
            fisher, self.problem.coordinates.curvatures(positions) * diagonal(covariance)
        )
        regular = np.all(tails[1] <= _TAIL_SHARE * tails[0], axis=0)[:, None]
        return Cumulants(
            fisher, np.where(regular, (apply(jacobian.mT, total) - declared) / 2, np.nan)
        )

    def _covariances(self, positions: np.ndarray, others: np.ndarray) -> Iterator[Covariances]:
        chain = functools.partial(self.problem.predictor.chain, constants=self.problem.constants)
        matrices, vectors = [0.0] * len(others), [0.0] * len(others)
        for block, units in enumerate(self._blocks):
            outcomes, design = self._outcomes(positions.tobytes(), block), self._design(units)
            scores = outcomes.centred(outcomes.packed[1:])
            for k, other in enumerate(others):
                same = np.array_equal(other, positions)
                packed = outcomes.packed if same else outcomes.under(self._params(other, units))
                values = np.concatenate([outcomes.packed[:1] - packed[:1], packed[1:]])
                result = _counted(outcomes.covariances(values, scores), units)
                matrices[k] += _summed(design, result[..., 1:, :].mT)
                vectors[k] += (result[..., :1, :] @ design).sum(axis=(1, 2))
        first = chain(positions)[0].mT
        for other, matrix, vector in zip(others, matrices, vectors, strict=True):
            yield Covariances((first @ matrix @ chain(other)[0])[None], apply(first, vector)[None])

    def _new_outcomes(self, positions: bytes, block: int) -> Outcomes:
        """Cached, since the search for an interval asks about the same estimate many times."""
        rows = np.frombuffer(positions).reshape(-1, self.problem.coordinates.dimension)
        return self._listed(rows, self._blocks[block], 1)

    def _listed(self, positions: np.ndarray, units: UnitKinds, order: int) -> Outcomes:
        plan = QuadraturePlan(
            self.problem.definition, self._params(positions, units), self._quadrature
        )
        each = units.take(np.tile(np.arange(len(units.rows)), len(positions)))
        return Outcomes(plan, each, self._varying, order)

    def _params(self, positions: np.ndarray, units: UnitKinds) -> Params:
        """Columns, with a row for each position and kind of unit."""
        design = {name: x[units.rows] for name, x in self._designs.items()}
        block, shape = Block(Kind.EXACT, (), units.counts, design), (len(positions), -1)
        columns = self.problem.predictor.of_terms(positions, self.problem.constants, block).columns
        ones = np.ones((len(positions), len(units.rows)))
        return {name: (x.reshape(shape) * ones).reshape(-1, 1) for name, x in columns.items()}

    def _design(self, units: UnitKinds) -> np.ndarray:
        """For each kind of unit, the matrix from the coefficients to the links."""
        ones, links = np.ones((len(units.rows), 1)), np.eye(len(self._varying))
        columns = (
            self._designs[k][units.rows] if k in self._designs else ones for k in self._varying
        )
        return np.concatenate([x[:, None] * links[:, k, None] for k, x in enumerate(columns)], -1)

    @functools.cached_property
    def _blocks(self) -> list[UnitKinds]:
        scheme, weights = self.problem.rows.scheme, self.problem.weights
        if not self._designs:
            plans, shares = scheme.typical()
            units = kinds_of(plans, shares, np.zeros(len(shares), int))
            kept, counts = thin(units.counts, _MOST_TRUNCATIONS)
            units = units.take(kept)._replace(counts=counts)
            return [units.take(np.arange(len(kept))[part]) for part in slices(len(kept), KINDS)]
        return kinds_by_covariates(scheme, weights, self._designs)

    @functools.cached_property
    def _batch(self) -> int:
        """How many positions are taken together."""
        nodes = (
            len(u.rows) * 600 + 16 * (u.right[0].size + u.bounded[0].size) for u in self._blocks
        )
        return max(_NODES // max(nodes), 1)


def _counted(values: np.ndarray, units: UnitKinds) -> np.ndarray:
    """From a matrix for one unit of each row, to totals by position and kind of unit."""
    return values.reshape(-1, len(units.rows), *values.shape[1:]) * units.counts[:, None, None]


def _summed(design: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Over the kinds of unit, and from the links to the coefficients."""
    flat = design.reshape(-1, design.shape[-1])
    return flat.T @ (matrices @ design).reshape(len(matrices), *flat.shape)
