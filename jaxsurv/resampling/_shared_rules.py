"""Plan the panels on which all the replicates of a sample take their integrals."""

import functools

import jax
import numpy as np

from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature, Rules
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.distributions.quantities._sampling import Tabulated
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import quiet
from jaxsurv.quadrature._shared import SharedRule, Span, alike

_SIMULATED = np.array([-12.0, 14.0])  # log-odds, between which nearly all simulated times lie


@quiet
def with_shared_rules(
    problem: Problem, inputs: Inputs, around: np.ndarray, terms: bool, expectations: bool
) -> tuple[Inputs, Inputs] | None:
    """The inputs with a rule, and with a finer one for the same program. None if none will do.

    Args:
        inputs: Without terms, for replicates that are simulated.
        around: Positions that the rules must suit, the estimate first.
        terms: Add a rule for the integrals of the terms.
        expectations: Add a rule for the density, as EM and Fisher scoring need.
    """
    columns = problem.predictor.of_terms(around, problem.constants, None).columns
    params = tuple((name, tuple(column.ravel().tolist())) for name, column in columns.items())
    span = _span(problem, inputs, around[0])
    planned = [
        _planned(problem.definition, params, span, finer, terms, expectations)
        for finer in (False, True)
    ]
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(planned)):
        return None

    def with_rules(first: tuple, other: tuple) -> Inputs:
        rules = jax.tree.map(alike, first, other, is_leaf=lambda node: isinstance(node, SharedRule))
        return inputs._replace(shared=rules[0], density=rules[1])

    return with_rules(*planned), with_rules(*planned[::-1])


@functools.lru_cache(maxsize=16)  # a fit's later runs need the same ones
def _planned(
    definition: Definition, params: tuple, span: Span, finer: bool, terms: bool, expectations: bool
) -> tuple[Rules, SharedRule | None]:
    columns = {name: np.array(values)[:, None] for name, values in params}
    plan = QuadraturePlan(definition, columns, Quadrature(finer=finer))
    return (
        plan.distribution.plan(span) if terms else None,
        plan.shared_rule(span) if expectations else None,
    )


def _span(problem: Problem, inputs: Inputs, position: np.ndarray) -> Span:
    terms, definition, params = problem.layout.terms, problem.definition, problem.params(position)
    either = terms.exact if definition.density_needs_quadrature else terms.exact[:0]
    if not inputs.terms:
        either = np.append(terms.exact, Tabulated.of(definition, params).quantile(_SIMULATED))
    below, above = np.hstack([either, terms.upper]), np.hstack([either, terms.right, terms.lower])
    every = np.hstack([terms.exact, below, above])
    middle = np.median(every[np.isfinite(every)]) if np.isfinite(every).any() else 1.0
    return Span(below.min(initial=middle), above[np.isfinite(above)].max(initial=middle))
