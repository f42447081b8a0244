"""Terms of rows whose parameter is too small or too large for floats, as an offset can make it.

A Poisson count of 1 with a mean of exp(-750) has a log-probability of -750, but the mean rounds to
0. So far out most terms are straight lines in the link, and are continued as such.
"""

from collections.abc import Callable, Mapping

import numpy as np

from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, constrain

_REACH, _STEP = 300.0, 25.0  # on the link scale; second derivatives square a parameter
_STRAIGHT = 1e-9  # the share of a continued term that may be due to curvature


def is_remote(params: Params, domains: Mapping[str, Domain]) -> bool:
    return any(
        np.any((params[name] < np.exp(-_REACH)) | (params[name] > np.exp(_REACH)))
        for name in domains
        if domains[name].lower == 0
    )


def continued(
    terms: Callable[[Params], list[np.ndarray]],
    links: Params,
    domains: Mapping[str, Domain],
    packed: list[np.ndarray],
) -> list[np.ndarray]:
    """`packed`, mended in the rows whose `links` are remote and whose terms are straight.

    Args:
        terms: Gives the like of `packed`, with other values for the parameters that have links.
    """
    beyond = {
        name: (link - np.clip(link, -_REACH, _REACH)) * (domains[name].lower == 0)
        for name, link in links.items()
    }
    steps = np.max(np.abs(list(beyond.values())), axis=0) / _STEP

    def inward(count: int) -> list[np.ndarray]:
        share = 1 + count / np.where(steps > 0, steps, 1)
        return terms({k: constrain(domains[k], links[k] - share * beyond[k]) for k in links})

    def mended(plain: np.ndarray, *inner: np.ndarray) -> np.ndarray:
        line = inner[0] + steps * (inner[0] - inner[1])
        curvature = steps**2 * np.abs(inner[0][0] - 2 * inner[1][0] + inner[2][0])
        return np.where((steps > 0) & (curvature < _STRAIGHT * (1 + np.abs(line[0]))), line, plain)

    return list(map(mended, packed, *map(inward, range(3))))
