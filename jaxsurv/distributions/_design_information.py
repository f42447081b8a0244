"""A family's expected information under a stated design."""

import functools

import jax
import numpy as np

from jaxsurv._errors import TracedError
from jaxsurv.data._scheme import Cells, cells_of
from jaxsurv.distributions._broadcast import Quantity, evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._design import Design, life_test_of, stated_scheme, stops_at_a_failure
from jaxsurv.distributions._life_test import LifeTest
from jaxsurv.distributions.quantities._information import expected_information
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.numerics._arrays import Array, is_traced
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import link_derivatives
from jaxsurv.numerics._jets import pair_places
from jaxsurv.numerics._linalg import outer


def information_under(design: Design | None, definition: Definition, params: Params) -> Array:
    if not isinstance(design, Design | None):
        raise ValueError(f"design must be a js.Design, such as js.Design(end=365), not {design!r}.")
    if stops_at_a_failure(design):
        if is_traced(params):
            raise TracedError("A parameter of a life test's information")
        return evaluate(_information_under(life_test_of(design, None)), definition, 0.0, params)
    whole = np.array([np.inf])
    scheme = stated_scheme(design or Design(), -whole, whole, np.ones(1))
    key = tuple(tuple(column.tolist()) for column in cells_of(*scheme.typical()))
    return evaluate(_information_under(key), definition, 0.0, params)


@functools.lru_cache(maxsize=16)
def _information_under(cells: tuple[tuple, ...] | LifeTest) -> Quantity:
    def cells_at(definition: Definition, params: Params) -> Cells:
        if isinstance(cells, LifeTest):
            return cells_of(*cells.plans(definition, {k: v.item() for k, v in params.items()}))
        return Cells(*map(np.array, cells))

    def one(definition: Definition, params: Params) -> Array:
        plan = QuadraturePlan(definition, {name: value[None] for name, value in params.items()})
        linked = expected_information(plan, definition.domains, cells_at(definition, params))
        slopes = [link_derivatives(d, params[name])[0] for name, d in definition.domains.items()]
        return linked[pair_places(len(slopes)), 0] / outer(*[plan.xp.concatenate(slopes)] * 2)

    def information(definition: Definition, x: Array, params: Params) -> Array:
        if is_traced(params):
            return jax.vmap(functools.partial(one, definition))(params)[:, None]
        rows = (dict(zip(params, row, strict=True)) for row in zip(*params.values(), strict=True))
        return np.array([one(definition, row) for row in rows])[:, None]

    return information
