"""A family's distributions, asked directly and not through its methods."""

import jax
import numpy as np

from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.numerics._arrays import namespace, quiet
from jaxsurv.numerics._autodiff import expand, gradient_of, hessian_of
from jaxsurv.numerics._domains import link_derivatives


def columns(family, points):
    points = namespace(points).atleast_2d(points) * 1.0
    return {name: points[:, k, None] for k, name in enumerate(family.domains)}


def distribution(family, points, **quadrature):
    return family._definition.distribution(columns(family, points), Quadrature(**quadrature))


@quiet
def ask(function, family, point, *arguments, **quadrature):
    """What `function(distribution, *arguments)` gives for one point, as flat arrays."""
    rows = (namespace(x).atleast_2d(x) * 1.0 for x in arguments)
    return jax.tree.map(lambda x: x[0], function(distribution(family, point, **quadrature), *rows))


@quiet
def derivatives(function, family, point, **quadrature):
    """Of `function(distribution)` on the host, carried from the links to the parameters."""
    definition, size = family._definition, len(point)
    packed = expand(
        lambda params: function(definition.distribution(params, Quadrature(**quadrature))),
        columns(family, point),
        definition.domains,
        2,
    )[:, 0]
    links = zip(definition.domains.values(), np.array(point, float), strict=True)
    slopes, bends = np.transpose([link_derivatives(*each) for each in links])
    gradient = gradient_of(packed, size) / slopes
    bent = (gradient * bends)[..., None] * np.eye(size)
    return packed[0], gradient, (hessian_of(packed, size) - bent) / np.outer(slopes, slopes)
