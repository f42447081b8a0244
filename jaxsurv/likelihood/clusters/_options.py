"""Read `frailty=`, `random=` and `recurrent=`, and give a problem their aggregator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._columns import reject
from jaxsurv.data._groups import Clusters
from jaxsurv.data._table import Table, check_right_censored
from jaxsurv.likelihood._likelihood import Aggregator
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.likelihood.clusters._gamma import GammaFrailty
from jaxsurv.likelihood.clusters._members import CLUSTER, MEMBERS
from jaxsurv.likelihood.clusters._quadrature import ByQuadrature
from jaxsurv.likelihood.predictor._constraints import check_names, check_single, declared
from jaxsurv.numerics._programs import padded_size

_LARGEST = (
    10**7
)  # members of a cluster with a gamma frailty, whose likelihood has a factor for each
_MANY_ROWS = 256


def read_effect(
    definition: Any, frailty: Any, random: Any, recurrent: Any
) -> tuple[Effect | None, Any]:
    """The effect, and the labels of its clusters or the name of their column."""
    if not (recurrent is None or isinstance(recurrent, bool | np.bool_)):
        raise ValueError(f"recurrent must be True, False or None, not {recurrent!r}.")
    if recurrent is not None and not definition.has_distribution:
        raise ValueError("recurrent= says what entry times mean, and a model has none. Omit it.")
    if frailty is None and random is None:
        if recurrent is not None:
            raise ValueError(
                'recurrent= needs frailty= or random=. Without an effect, pass cluster="id": '
                "entry times then only start spells, and the errors are robust."
            )
        return None, None
    if frailty is not None and random is not None:
        raise ValueError("random= is not supported together with frailty=: a fit has one effect.")
    names = list(definition.domains)
    if random is None:
        if definition.discrete or not definition.has_distribution:
            what = "for counts" if definition.discrete else "a model, which states none"
            raise FamilyError(
                f"A frailty multiplies a hazard in time, but {definition.name} is {what}. Use "
                f"random={ {names[0]: 'id'} }."
            )
        definition.check_no_atom("frailty=", f"Use random={ {names[0]: 'id'} }.")
        return Effect(), frailty
    example = {names[-1]: "id"}
    if not isinstance(random, Mapping) or len(random) != 1:
        raise ValueError(f"random must give one parameter its clusters, as in random={example}.")
    check_names(declared(definition), "random", random)
    check_single(declared(definition), "random", random)
    if definition.moving:
        raise FamilyError(
            f"random= is not supported for {definition.name}, whose support follows its "
            "parameters. Use frailty=."
        )
    [(parameter, labels)] = random.items()
    if labels is None:
        raise DataError(f"random gives {parameter} no clusters. Name their column: {example}.")
    return Effect(parameter), labels


def with_effect(
    problem: Problem, effect: Effect, clusters: Clusters, recurrent: bool | None
) -> Problem:
    """`problem` already has the effect's parameter."""
    codes, weighting = clusters.used.codes, problem.weighting
    if weighting.labels:
        fix = f"Each cluster of {effect.argument}= must lie within one of cluster=."
        complaint = "cluster= splits rows that share an effect, and so cannot be independent,"
        _check_constant(problem, codes, weighting.labels.used.codes, complaint, fix)
    members = problem.weights
    if weighting.sampled:
        fix = "An effect is integrated out of a whole cluster, so only a cluster can have a weight."
        _check_constant(problem, codes, members, "sampling_weights vary within a cluster", fix)
        members = np.ones(len(codes))
    if recurrent is None:
        recurrent = problem.has_distribution and are_spells(problem.rows.table, codes, members)

    shared: dict[str, Any] = {"count": padded_size(codes.max() + 1), "recurrent": bool(recurrent)}
    aggregator: Aggregator = ByQuadrature(effect, **shared)
    if effect.is_frailty and not problem.has_background:
        aggregator = GammaFrailty(effect, **shared, largest=_largest(problem, codes, members))
    elif len(codes) > _MANY_ROWS:
        problem = problem.with_quadrature(tall=True)
    return replace(
        problem.with_likelihood(aggregator=aggregator),
        designs={**problem.designs, CLUSTER: codes[:, None] * 1.0, MEMBERS: members[:, None]},
        weighting=weighting._replace(labels=weighting.labels or clusters),
        clusters=clusters.used,
    )


def are_spells(table: Table, codes: np.ndarray, members: np.ndarray) -> bool:
    """Whether some cluster has several rows, and no two rows of any cluster overlap in time."""
    exits = np.where(table.right, table.lower, table.upper)
    order = np.lexsort([exits, table.entry, codes])
    follows = np.diff(codes[order]) == 0
    # Times that were added up from gaps may differ in their last digits.
    apart = table.entry[order][1:] >= exits[order][:-1] - 1e-12 * abs(exits[order][:-1])
    return bool(follows.any() and apart[follows].all() and members.max() <= 1)


def _check_constant(
    problem: Problem, codes: np.ndarray, values: np.ndarray, complaint: str, fix: str
) -> None:
    first = values[np.unique(codes, return_index=True)[1]][codes]
    reject(~np.isclose(values, first, 1e-12, 0), complaint, fix, index=problem.rows.source)


def _largest(problem: Problem, codes: np.ndarray, members: np.ndarray) -> int:
    """A bound on the members of a cluster, once the rows are known to suit the closed form."""
    rows = problem.rows
    used = np.isin(np.arange(rows.length), rows.source)
    check_right_censored("frailty=", rows.y, used, "random= takes any.")
    fix = "With frailty=, a weight counts members of a cluster."
    reject(members % 1 != 0, "The weight is a fraction", fix, members, index=rows.source)
    if (largest := np.bincount(codes, members).max()) > _LARGEST:
        raise DataError(
            f"frailty= takes up to {_LARGEST:,} units in a cluster, not {largest:,.0f}."
        )
    return padded_size(int(largest))
