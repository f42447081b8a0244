"""Replicates of a model's rows, from the model's own `simulate` function."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError, FamilyError, caller_level
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.models._terms import ModelColumns
from jaxsurv.likelihood.predictor._coordinates import Constants
from jaxsurv.likelihood.predictor._predictor import Predictor
from jaxsurv.numerics._arrays import Array, namespace, pytree, quiet, static
from jaxsurv.numerics._programs import run
from jaxsurv.resampling.draws._simulation import padded_units
from jaxsurv.resampling.draws._source import Drawn, Draws

_CHECKED_ROWS, _MOST_CHECKED = 2**15, 256  # simulated for the check, in at most so many replicates
_DISAGREE = 6.0  # standard errors of the mean score


@pytree
class SimulatedRows:
    """A `Source`. The new responses replace those in `target`, which may be another model's."""

    seed: Array
    predictor: Predictor = static()
    position: Array
    constants: Constants
    given: ModelColumns
    target: ModelColumns
    weights: Array

    def draw(self, number: Array) -> Drawn:
        new = self.responses(number)
        values = {name: new.get(name, x) for name, x in self.target.values.items()}
        return Drawn(self.weights, self.target._replace(values=values))  # type: ignore[arg-type]

    def responses(self, number: Array) -> Mapping[str, Array]:
        if namespace(number) is np:
            return run(SimulatedRows.responses)(self, np.uint32(number))
        key = jax.random.fold_in(jax.random.wrap_key_data(self.seed, impl="threefry2x32"), number)

        def of_row(key: Array, row: ModelColumns) -> dict[str, Array]:
            params = self.predictor.params(self.position, self.constants, row.design)
            new = self.predictor.definition.simulate(key, row.values, **params)
            # A column of whole numbers may be simulated as real ones, and one of reals as flags.
            return {
                name: jnp.asarray(x, jnp.result_type(x, row.values[name]))
                for name, x in new.items()
            }

        return jax.vmap(of_row)(jax.random.split(key, len(self.weights)), self.given)


def simulated_rows(
    problem: Problem, position: np.ndarray, seed: np.ndarray, target: Problem | None = None
) -> Draws:
    """Rows from `problem` at this position, as terms of `target`. By default that is the same."""
    target = target or problem
    if not np.array_equal(problem.weights, target.weights) or any(
        not np.array_equal(x[problem.rows.source], target.rows.columns[k][target.rows.source], True)
        for k, x in problem.rows.columns.items()
        if k in target.rows.columns
    ):
        raise DataError("Both models must have their rows in the same order.")
    rows, padded, weights = padded_units(problem)
    size = len(padded)
    given, other = (jax.tree.map(lambda x: x[padded], p.layout.terms) for p in (problem, target))
    source = SimulatedRows(
        seed, problem.predictor, position, problem.constants, given, other, weights
    )
    if target is problem:
        _check_scores(problem, source, len(rows))
    elif unread := set(source.responses(np.uint32(0))) - set(other.values):
        raise FamilyError(
            f"The null model simulates {', '.join(unread)}, which {target.definition.name} does "
            "not read. Both must call their responses by the same names."
        )

    def data(number: int) -> dict[str, np.ndarray]:
        new = {name: x[: len(rows)] for name, x in source.responses(np.uint32(number)).items()}
        return dict(problem.rows.repeated(problem.rows.source[rows], False)) | new

    held = sum(x.size for x in jax.tree.leaves(other))
    return Draws(source, size, data, bytes_each=64.0 * size + 16.0 * held)


@quiet
def _check_scores(problem: Problem, source: SimulatedRows, count: int) -> None:
    """Over rows that follow a likelihood, its score at their true parameters has a mean of zero."""
    terms: Any = problem.likelihood.terms
    totals, squares, used = 0.0, 0.0, 0
    for number in range(min(max(_CHECKED_ROWS // count, 2), _MOST_CHECKED)):
        drawn = source.draw(np.uint32(number))
        inputs = Inputs(drawn.terms, drawn.weights, problem.constants)
        scores = terms.scores(problem.predictor, inputs, source.position)[:count]
        totals, squares, used = totals + scores.sum(0), squares + (scores**2).sum(0), used + count
    spread = np.sqrt(np.maximum(squares - totals**2 / used, 0))
    off = ~(abs(totals) <= _DISAGREE * spread + 1e-9 * used)
    if np.any(off):
        names = ", ".join(np.array(problem.coordinates.labels)[off])
        warnings.warn(
            f"The simulate function of {problem.definition.name} disagrees with its "
            f"log-likelihood: over {used} simulated rows, the score of {names} does not average to "
            "zero. Check that both use the same parameters in the same way.",
            stacklevel=caller_level(),
        )
