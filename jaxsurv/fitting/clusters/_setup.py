"""From `frailty=` or `random=`, and the rest of a request, to a `ClusterProblem`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._columns import reject
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._family import definition_of
from jaxsurv.fitting._setup import Request, check_right_censored, clusters_of, pose
from jaxsurv.likelihood._constraints import check_names, declared, hold, pin
from jaxsurv.likelihood._coordinates import Parameter
from jaxsurv.likelihood._model import Model
from jaxsurv.likelihood._regression_problem import RegressionProblem
from jaxsurv.likelihood.clusters._gamma import GammaFrailty
from jaxsurv.likelihood.clusters._marginal import CLUSTER, UNITS, Effect, MarginalLikelihood
from jaxsurv.likelihood.clusters._normal import NormalIntercept
from jaxsurv.likelihood.clusters._problem import ClusterProblem
from jaxsurv.numerics._programs import padded_size

_LARGEST = 10**7  # units in a cluster with a gamma frailty, whose likelihood has a factor for each


def pose_clusters(request: Request, frailty: Any, random: Any) -> ClusterProblem:
    option = "frailty" if random is None else "random"
    _check_alone(request, option, frailty is not None and random is not None)
    definition = definition_of(request.family)  # type: ignore[arg-type]
    effect, column = _effect(definition, frailty, random)
    fixed = {} if request.fixed is None else request.fixed
    others = (
        {k: v for k, v in fixed.items() if k != effect.name}
        if isinstance(fixed, Mapping)
        else fixed
    )
    pooled = pose(request._replace(fixed=others, penalty=None, by_row=True))
    assert isinstance(pooled, RegressionProblem)
    units = clusters_of(option, column, request.data, len(pooled.y), pooled.source)
    labels, codes = units.used

    plain = [p._replace(free=True, constraint=None) for p in pooled.coordinates.parameters]
    if effect.name in (p.name for p in plain):
        raise FamilyError(f"{option}= adds {effect.name}, but the fit has that name already.")
    if callable(fixed.get(effect.name)):
        raise FamilyError(f"{effect.name} can be fixed at a number, but not by a function.")
    coordinates, constants = hold([*plain, Parameter(effect.name, effect.domain)], fixed)
    basis, size = np.eye(coordinates.dimension), pooled.coordinates.dimension
    basis[:size, :size] = pooled.constants.basis
    penalty = request.penalty and pin("The penalty", request.penalty, coordinates.parameters)
    shared = _fields(pooled.likelihood, coordinates=coordinates, penalty=penalty)
    shared |= {"effect": effect, "clusters": padded_size(len(labels))}
    likelihood: MarginalLikelihood = (
        GammaFrailty(**shared, largest=_largest(pooled, codes))
        if effect.parameter is None
        else NormalIntercept(**shared)
    )
    known = {CLUSTER: codes[:, None] * 1.0, UNITS: pooled.weights[:, None]}
    own = {"likelihood": likelihood, "clusters": codes, "designs": {**pooled.designs, **known}}
    own["constants"] = constants._replace(basis=basis)
    return ClusterProblem(**_fields(pooled, **own, unit_labels=units), pooled=pooled, labels=labels)


def _fields(instance: Any, **changes: Any) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in dataclasses.fields(instance)} | changes


def _check_alone(request: Request, option: str, both: bool) -> None:
    others = {
        "frailty=": both,
        "a model": isinstance(request.family, Model),
        "cluster=": request.cluster is not None,
        "background=": request.background is not None,
        "sampling_weights=": request.sampled,
    }
    for other in (name for name, given in others.items() if given):
        raise ValueError(f"{option}= is not supported together with {other}.")


def _effect(definition: Definition, frailty: Any, random: Any) -> tuple[Effect, Any]:
    """The effect, and the labels of its clusters or the name of their column."""
    example = {list(definition.domains)[-1]: "id"}
    if random is None:
        if definition.discrete:
            raise FamilyError(
                f"A frailty multiplies a hazard in time, but {definition.name} is for counts. Use "
                f"random={ {next(iter(definition.domains)): 'id'} }."
            )
        return Effect(), frailty
    if not isinstance(random, Mapping) or len(random) != 1:
        raise ValueError(f"random must give one parameter its clusters, as in random={example}.")
    check_names(declared(definition), "random", random)
    if definition.moving:
        raise FamilyError(
            f"random= is not supported for {definition.name}, whose support follows its "
            "parameters. Use frailty=."
        )
    [(parameter, column)] = random.items()
    if column is None:
        raise DataError(f"random gives {parameter} no clusters. Name their column: {example}.")
    return Effect(parameter), column


def _largest(pooled: RegressionProblem, codes: np.ndarray) -> int:
    """A bound on the units in a cluster, once the rows are known to suit a gamma frailty."""
    y, used = pooled.y, np.zeros(len(pooled.y), bool)
    used[pooled.source] = True
    check_right_censored("frailty=", y, used, "random= takes any.")
    fix = "With frailty=, a weight counts members of a cluster."
    reject(used & (y.weights % 1 != 0), "The weight is a fraction", fix, y.weights)
    if (largest := np.bincount(codes, pooled.weights).max()) > _LARGEST:
        raise DataError(
            f"frailty= takes up to {_LARGEST:,} units in a cluster, not {largest:,.0f}."
        )
    return padded_size(int(largest))
