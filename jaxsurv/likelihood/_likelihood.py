"""The log-likelihood. Fits, replicates and probes all evaluate this one function."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.data._scheme import Cells
from jaxsurv.data._terms import Terms
from jaxsurv.families._definition import Definition, Params
from jaxsurv.families._information import LawAt, expected_information, hidden_curvature
from jaxsurv.families._law import Effort, Law
from jaxsurv.likelihood._coordinates import Coordinates
from jaxsurv.numerics._logspace import unfloored

# Past this ratio of what is subtracted to what is left, the difference is rounding error.
_CANCELLATION = 1e-7


@dataclass(frozen=True)
class Likelihood:
    """All that is static, and so the key of a compiled program."""

    definition: Definition
    coordinates: Coordinates


class Inputs(NamedTuple):
    """All that is traced."""

    terms: Any
    weights: Any  # one for each term; negative for a truncation window
    fixed: Params
    finer: Any = np.False_
    mesh: Any = None
    cells: Cells | None = None  # for expected information


def loglik(likelihood: Likelihood, inputs: Inputs, position: Array) -> Array:
    blocks = _blocks(_law_at(likelihood, inputs)(position), inputs.terms)
    weights = jnp.split(inputs.weights, np.cumsum([len(block) for block in blocks])[:-1])
    # `where` and not a product: a row left out of a replicate may be impossible under its fit.
    parts = [jnp.where(w == 0, 0.0, w * block) for w, block in zip(weights, blocks, strict=True)]
    value = sum(part.sum() for part in parts)
    windows = sum(jnp.maximum(part, 0).sum() for part in parts[1:] if len(part))
    lost = windows * jnp.finfo(parts[0].dtype).eps > _CANCELLATION * (1 + jnp.abs(value))
    return jnp.where(lost, jnp.nan, value)


def term_values(likelihood: Likelihood, inputs: Inputs, position: Array) -> Array:
    return jnp.concatenate(_blocks(_law_at(likelihood, inputs)(position), inputs.terms))


def term_scores(likelihood: Likelihood, inputs: Inputs, position: Array) -> Array:
    return jax.jacfwd(lambda at: term_values(likelihood, inputs, at))(position)


def information(likelihood: Likelihood, inputs: Inputs, position: Array) -> Array:
    assert inputs.cells is not None
    return expected_information(_law_at(likelihood, inputs), position, inputs.cells)


def kink_curvature(likelihood: Likelihood, inputs: Inputs, position: Array) -> Array:
    return hidden_curvature(_law_at(likelihood, inputs), position)


def mesh_at(likelihood: Likelihood, inputs: Inputs, position: Array) -> Any:
    return _law_at(likelihood, inputs)(position).mesh


def _law_at(likelihood: Likelihood, inputs: Inputs) -> LawAt:
    def law(position: Array) -> Law:
        params = likelihood.coordinates.params(position, inputs.fixed)
        return likelihood.definition.law(params, Effort(inputs.finer, inputs.mesh))

    return law


def _blocks(law: Law, terms: Terms) -> list[Array]:
    """A kind with no rows is not traced at all, so exact data never pay for a quadrature."""
    nothing = jnp.zeros(0)
    return [
        jax.vmap(law.logpdf)(terms.exact) if len(terms.exact) else nothing,
        unfloored(jax.vmap(law.logsf)(terms.right)) if len(terms.right) else nothing,
        unfloored(jax.vmap(law.logmass)(terms.lower, terms.upper)) if len(terms.lower) else nothing,
    ]
