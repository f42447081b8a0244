"""The components of a fitted mixture: their order, and how they can fail."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._table import canonical
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions.quantities._quantities import quantile
from jaxsurv.families._mixture import weight_names
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.predictor._coordinates import named
from jaxsurv.maximise._attempt import Attempt

_MOST_PERMUTED = 6


class Relabelling(NamedTuple):
    """A renumbering that leaves the likelihood as it is: an affine map of all the parameters."""

    order: tuple[int, ...]  # the old number of each new component
    matrix: np.ndarray
    shift: np.ndarray


def relabellings(problem: Problem) -> list[Relabelling]:
    """The identity comes first. Only components that are alike and wholly free change places."""
    definition, parameters = problem.definition, problem.coordinates.parameters
    count = max(len(definition.parts), 1)
    places, size = {p.name: i for i, p in enumerate(parameters)}, sum(p.size for p in parameters)
    choices = [Relabelling(tuple(range(count)), np.eye(size), np.zeros(size))]
    held = (
        problem.likelihood.penalty is not None or problem.coordinates.constrained or problem.effect
    )
    free = {p.name for p in problem.coordinates.free}
    if not 1 < count <= _MOST_PERMUTED or held or not free.issuperset(weight_names(count)):
        return choices

    def owned(part: Any) -> dict[tuple[str, str], str]:
        wholes = {whole: inner for inner, whole in part.names.items()}
        split = ((name, *name.partition(":")[::2]) for name in places)
        return {(wholes[whole], column): name for name, whole, column in split if whole in wholes}

    names = [owned(part) for part in definition.parts]
    weights = [places[name] for name in weight_names(count)]
    for order in itertools.islice(itertools.permutations(range(count)), 1, None):
        moved = [(new, old) for new, old in enumerate(order) if new != old]
        if all(
            definition.parts[new].definition is definition.parts[old].definition
            and names[new].keys() == names[old].keys()
            and free.issuperset(names[new].values())
            for new, old in moved
        ):
            matrix, shift = np.zeros((size, size)), np.zeros(size)
            for new, old in enumerate(order):
                for key, name in names[new].items():
                    matrix[places[name], places[names[old][key]]] = 1
            for place, old in zip(weights, order, strict=False):
                last = old == count - 1
                matrix[place, weights if last else weights[old]], shift[place] = (
                    (-1 if last else 1),
                    last,
                )
            choices.append(Relabelling(order, matrix, shift))
    return choices


def in_order(problem: Problem, maximum: Attempt) -> Attempt:
    """Renumber components that are alike, so that their medians increase."""
    choices = relabellings(problem)
    if len(choices) == 1 or maximum.failure:
        return maximum
    params = problem.typical_params(maximum.point.position)
    medians = [
        evaluate(quantile, p.definition, 0.0, p.params(params)) for p in problem.definition.parts
    ]
    best = min(choices, key=lambda choice: [medians[old] for old in choice.order])
    if best is choices[0]:
        return maximum

    def moved(position: np.ndarray) -> np.ndarray:
        flat = best.matrix @ list(problem.params(position).values()) + best.shift
        return problem.position(named(problem.coordinates.parameters, flat))

    path = np.array([np.append(moved(row[:-1]), row[-1]) for row in maximum.path])
    point = problem.evaluate(path[-1, :-1])
    if maximum.kinked:
        point = point._replace(curvature=problem.expected_information(point.position))
    return maximum._replace(point=point, path=path)


def memberships(problem: Problem, position: np.ndarray) -> np.ndarray:
    """Each given row's probability of each component; NaN for a row that was left out."""
    problem.check_no_effect("membership()")
    definition, rows = problem.definition, problem.rows
    if not definition.has_classes or (problem.integrates and not problem.has_distribution):
        raise ValueError("Only a mixture, a cure model or a discrete latent model has memberships.")
    if rows.source is None:  # equal rows were merged
        table = canonical(rows.y, definition.support, definition.name)
        rows = dataclasses.replace(rows, table=table, source=np.arange(rows.length))
        problem = dataclasses.replace(problem, rows=rows, weights=np.ones(rows.length))
    chances = problem.memberships(position)
    result = np.full((rows.length, chances.shape[1]), np.nan)
    result[rows.source] = chances
    return result


def collapse(problem: Problem, position: np.ndarray) -> str | None:
    """What has gone wrong with the components, if anything has."""
    if problem.effect or not problem.definition.is_mixture:
        return None
    chances = problem.memberships(position)
    if not np.isfinite(chances).all():
        return None
    count, table = chances.shape[1], problem.rows.table
    weights = problem.definition.shares(problem.typical_params(position))
    for k, held in enumerate(chances.T * problem.weights):
        if weights[k] < 1e-4 and held.sum() < 1e-2:
            return f"component {k + 1} collapses: its weight runs to 0"
        value = table.lower[np.argmax(held * table.exact)]
        there, events = held[table.exact & (table.lower == value)].sum(), held[table.exact].sum()
        if there > 0.5 and there > 0.99 * events:
            return f"component {k + 1} collapses onto the single value {value:g}"
        if held[~table.right].sum() < 1e-3:
            return (
                f"component {k + 1} holds only censored rows, as a cured share would (see js.cure)"
            )
    for j, k in itertools.combinations(range(count), 2):
        if np.allclose(chances[:, j] * weights[k], chances[:, k] * weights[j], rtol=1e-2, atol=0):
            return f"components {j + 1} and {k + 1} collapse into one"
    return None
