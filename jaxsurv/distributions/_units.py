"""How a family's parameters follow a change in the unit of x, read off its formula.

As x is multiplied by c, each parameter moves along its link scale at a rate, in log c, that is
linear in the parameters: 0 for a shape, 1 for a scale, -k for the `a` of `a * x**k`, and its own
value for a location. The rates are found by least squares from the scores, and then tested.
"""

import weakref
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.kernel._kernel import Kernel
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import Domain, constrain, unconstrain
from jaxsurv.quadrature._axis import from_axis

_TRIALS, _PLACES = 24, np.linspace(-1.1, 0.9, 12)[None]
_STEP, _TESTED = 1e-5, 1.7  # for a slope in log x, and the factor on which the rates are tested


class UnitChange(NamedTuple):
    domains: Mapping[str, Domain]
    rates: np.ndarray  # for each parameter: a constant, then a multiple of each parameter

    @quiet
    def __call__(self, params: Params, factor: float) -> Params:
        """The parameters of `factor` times x. NaN for one that depends on another not given."""
        values = [1.0, *(params.get(name, np.nan) for name in self.domains)]

        def changed(k: int, name: str, domain: Domain) -> np.ndarray:
            if power := self.rates[k, 1 + k]:
                return params[name] * factor**power
            if not self.rates[k].any():
                return params[name]
            rate = sum(c * value for c, value in zip(self.rates[k], values, strict=True) if c)
            return constrain(domain, unconstrain(domain, params[name]) + rate * np.log(factor))

        numbered = enumerate(self.domains.items())
        return {name: changed(k, name, domain) for k, (name, domain) in numbered if name in params}


_known: weakref.WeakKeyDictionary[Definition, UnitChange | None] = weakref.WeakKeyDictionary()


def unit_change(definition: Definition) -> UnitChange | None:
    """None if a change of unit leads out of the family, as it does for Lindley's or for counts."""
    if definition not in _known:
        kernel = None if definition.discrete else definition.kernel
        try:
            _known[definition] = _read(kernel, definition.normalize) if kernel else None
        except FamilyError:  # it has no derivative in some parameter
            _known[definition] = None
    return _known[definition]


@quiet
def _read(kernel: Kernel, normalize: bool) -> UnitChange | None:
    def log(x: np.ndarray, params: Params) -> np.ndarray:
        return kernel(kernel.main, x, params)

    def up_to_a_constant(values: np.ndarray) -> np.ndarray:
        return values - values[..., 5:6] if normalize else values

    domains = kernel.domains
    links = np.random.default_rng(0).uniform(-0.7, 0.7, (len(domains), _TRIALS, 1))
    params = {
        name: constrain(domains[name], link) for name, link in zip(domains, links, strict=True)
    }
    support = kernel.support(params)
    x = from_axis(support, _PLACES) + np.zeros((_TRIALS, 1))
    value, *scores = expand(lambda at: log(x, at), params, domains, 1)
    slope = (log(x * (1 + _STEP), params) - log(x * (1 - _STEP), params)) / (2 * _STEP)
    columns = np.array([score * by for score in scores for by in (1.0, *params.values())])
    columns, target = up_to_a_constant(columns), up_to_a_constant(-1 - slope)
    usable = np.isfinite(columns).all(axis=0) & (np.abs(target) < 1e3) & (np.abs(value) < 1e3)
    if usable.sum() < 2 * len(columns):
        return None
    rates = np.linalg.lstsq(columns[:, usable].T, target[usable], rcond=1e-9)[0]
    change = UnitChange(domains, np.round(2 * rates).reshape(len(domains), -1) / 2)

    moved = change(params, _TESTED)
    gap = up_to_a_constant(log(_TESTED * x, moved) + np.log(_TESTED) - value)
    ends = kernel.support(moved)
    pairs = (ends.lower, support.lower), (ends.upper, support.upper)
    same_support = all(np.allclose(new, _TESTED * old) for new, old in pairs)
    return change if same_support and np.all(np.abs(gap[usable]) < 1e-7) else None
