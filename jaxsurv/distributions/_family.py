"""The public face of a family."""

import functools
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_count
from jaxsurv._errors import FamilyError
from jaxsurv._pickling import Unique
from jaxsurv._types import Computed, Seed
from jaxsurv.data._columns import times
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._design import Design
from jaxsurv.distributions._design_information import information_under
from jaxsurv.distributions._inlined import inlined, inlined_mean, within_formula
from jaxsurv.distributions.kernel._kernel import SURVIVAL
from jaxsurv.distributions.quantities import _quantities as derived
from jaxsurv.distributions.quantities._expectation import expect
from jaxsurv.distributions.quantities._sampling import WORTH_A_TABLE, Tabulated
from jaxsurv.numerics._arrays import Array, is_traced, namespace, quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._programs import on_host, usual_rules
from jaxsurv.numerics._random import random_key


def _first_also_by_name(method: Callable[..., Any]) -> Callable[..., Any]:
    """Allow `quantile(p=0.5, ...)`, and also `quantile(0.5, p=2)` for a parameter called p."""
    first = method.__code__.co_varnames[1]

    @functools.wraps(method)
    def wrapped(self: "Family", /, *positional: Any, **named: Any) -> Any:
        if not positional and first in named:
            positional = (named.pop(first),)
        if len(positional) > 1:
            call = ", ".join([first, *(f"{name}=..." for name in self.domains)])
            raise FamilyError(f"Give the parameters by name: {self.name}.{method.__name__}({call})")
        return method(self, *positional, **named)

    return wrapped


class Family(Unique):
    """A parametric family of distributions, as `js.family` and the other decorators make it.

    Every method takes the parameters by name, and broadcasts its arguments. Concrete input gives
    NumPy float64. Under `jax.jit`, `jax.grad` or `jax.vmap` the methods are ordinary JAX functions.
    """

    def __init__(self, definition: Definition, doc: str | None = None) -> None:
        self._definition = definition
        self.__doc__ = doc or Family.__doc__

    @property
    def name(self) -> str:
        """The name of the function that defined the family."""
        return self._definition.name

    @property
    def domains(self) -> Mapping[str, Domain]:
        """The domain of each parameter, in declared order."""
        return MappingProxyType(dict(self._definition.domains))

    def __repr__(self) -> str:
        domains = ", ".join(f"{name}={domain}" for name, domain in self.domains.items())
        return f"<Family {self.name}({domains})>"

    @_first_also_by_name
    def logpdf(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the log-density, or for counts the log-probability.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            log f(x), which is minus infinity outside the support.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.logpdf([1, 2], shape=2, scale=3)
            array([-1.61518851, -1.25537466])
        """
        if formula := inlined(self._definition, x, params):
            return formula.logpdf()
        return evaluate(derived.logpdf, self._definition, x, params)

    @_first_also_by_name
    def pdf(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the density, or for counts the probability.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            f(x), which is 0 outside the support.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.pdf([1, 2], shape=2, scale=3)
            array([0.19885318, 0.28496906])
        """
        return _exp(self.logpdf(x, **params))

    @_first_also_by_name
    def logcdf(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the logarithm of the distribution function, accurately in the lower tail.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            log P(X <= x).

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.logcdf([1, 2], shape=2, scale=3)
            array([-2.25226578, -1.02493549])
        """
        if formula := inlined(self._definition, x, params):
            return jnp.log(formula.cdf())
        definition = self._definition
        value = evaluate(derived.tails, definition, x, params)[..., 0]
        if SURVIVAL not in definition.formulas and not definition.parts:
            return value[()]
        # 1 - sf has few digits left where it is small, unless logsf was written with care.
        inexact = value < (-700 if definition.trusted else -10)
        if not definition.trusted if is_traced(value) else np.any(inexact & (np.asarray(x) != 0)):
            integrated = evaluate(derived.integrated_tails, definition, x, params)[..., 0]
            value = namespace(value).where(inexact, integrated, value)
        return value[()]

    @_first_also_by_name
    def cdf(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the cumulative distribution function.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            P(X <= x).

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.cdf([1, 2], shape=2, scale=3)
            array([0.10516068, 0.35881961])
        """
        if formula := inlined(self._definition, x, params):
            return formula.cdf()
        return _exp(self.logcdf(x, **params))

    @_first_also_by_name
    def logsf(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the logarithm of the survival function, accurately in the upper tail.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            log P(X > x).

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.logsf([1, 2], shape=2, scale=3)
            array([-0.11111111, -0.44444444])
        """
        if formula := inlined(self._definition, x, params):
            return formula.logsf()
        return evaluate(derived.tails, self._definition, x, params)[..., 1][()]

    @_first_also_by_name
    def sf(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the survival function.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            P(X > x).

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.sf([1, 2], shape=2, scale=3)
            array([0.89483932, 0.64118039])
        """
        return _exp(self.logsf(x, **params))

    @_first_also_by_name
    def hazard(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the hazard, which is the density divided by the survival function.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            f(x) / S(x), or for counts P(X = x) / P(X >= x). It is NaN where both are zero.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.hazard([1, 2], shape=2, scale=3)
            array([0.22222222, 0.44444444])
        """
        if not self._definition.discrete and (formula := inlined(self._definition, x, params)):
            return jnp.exp(formula.logpdf() - formula.logsf())
        return evaluate(derived.hazard, self._definition, x, params)

    @_first_also_by_name
    def cumhazard(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the cumulative hazard.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            Minus the logarithm of the survival function.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.cumhazard([1, 2], shape=2, scale=3)
            array([0.11111111, 0.44444444])
        """
        return 0.0 - self.logsf(x, **params)

    @_first_also_by_name
    def score(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the gradient of the log-density with respect to the parameters.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            An array whose last axis runs over the parameters, in their declared order.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.score(1, shape=2, scale=3)
            array([-0.47654426, -0.59259259])
        """
        return evaluate(derived.score, self._definition, x, params)

    @_first_also_by_name
    def hessian(self, x: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the Hessian of the log-density with respect to the parameters.

        Args:
            x: A value, or an array of values.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            An array whose last two axes run over the parameters, in their declared order.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.hessian(1, shape=2, scale=3)
            array([[-0.38410544, -0.37767498],
                   [-0.37767498,  0.14814815]])
        """
        return evaluate(derived.hessian, self._definition, x, params)

    @_first_also_by_name
    def quantile(self, p: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the inverse of the distribution function.

        Args:
            p: A probability, or an array of probabilities.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            The smallest x at which the CDF reaches `p`. It is infinite if the CDF never does, as in
            a cure model.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.quantile([0.1, 0.5], shape=2, scale=3)
            array([0.97377854, 2.49766383])
        """
        return self._at_log_odds(log_odds(p), params)

    @_first_also_by_name
    def rmst(self, tau: ArrayLike, /, **params: ArrayLike) -> Computed:
        """Compute the restricted mean survival time.

        Args:
            tau: The horizon, or an array of horizons.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            The mean of min(X, `tau`).

        Examples:
            >>> import jaxsurv as js
            >>> print(js.families.weibull.rmst(2, shape=2, scale=3).round(4))
            1.7394
        """
        return evaluate(derived.rmst, self._definition, tau, params)

    def mean(self, /, **params: ArrayLike) -> Computed:
        """Compute the mean.

        Args:
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            The mean. It is infinite if one tail is too heavy, and NaN if both are.

        Examples:
            >>> import jaxsurv as js
            >>> print(js.families.weibull.mean(shape=2, scale=3).round(4))
            2.6587
        """
        mean = inlined_mean(self._definition, params)
        return self.rmst(math.inf, **params) if mean is None else mean

    def var(self, /, **params: ArrayLike) -> Computed:
        """Compute the variance.

        Args:
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            The variance. It is infinite if a tail is too heavy, and NaN if the mean is NaN.

        Examples:
            >>> import jaxsurv as js
            >>> print(js.families.weibull.var(shape=2, scale=3).round(4))
            1.9314
        """
        return evaluate(derived.variance, self._definition, 0.0, params)

    @_first_also_by_name
    def expect(self, g: Callable[[Any], ArrayLike], /, **params: ArrayLike) -> Computed:
        """Compute the expectation of a function of the value.

        Args:
            g: A function of one value, which may have kinks and jumps. Write it with `jax.numpy`
                if you can: its jumps are then located, and it does not overflow.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any array that `g` returns.

        Returns:
            The mean of g(X). It is infinite if its integral diverges, and NaN if it diverges both
            upward and downward.

        Examples:
            >>> import jax.numpy as jnp
            >>> import jaxsurv as js
            >>> excess = js.families.exponential.expect(lambda x: jnp.maximum(x - 2, 0), rate=0.5)
            >>> print(excess.round(4))
            0.7358
        """
        return expect(self._definition, g, params)

    def expected_information(
        self, /, *, design: Design | None = None, **params: ArrayLike
    ) -> Computed:
        """Compute the Fisher information in one observation.

        Args:
            design: How the observation is censored or grouped. By default it is seen exactly.
                With `removals`, the information is that of the whole life test.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            An array whose last two axes run over the parameters, in their declared order.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.expected_information(design=js.Design(end=4), shape=2, scale=3)
            array([[ 0.28792854, -0.02991241],
                   [-0.02991241,  0.36932742]])
        """
        return information_under(design, self._definition, params)

    @_first_also_by_name
    def sample(self, n: int, /, *, seed: Seed = 0, **params: ArrayLike) -> Computed:
        """Draw random values from the distribution.

        Args:
            n: The number of values to draw for each set of parameters.
            seed: An integer or a JAX random key.
            **params: The value of each parameter, by name. Arrays broadcast with each other and
                with any other argument.

        Returns:
            An array with one axis of length `n`, beside any axes of the parameters.

        Examples:
            >>> import jaxsurv as js
            >>> js.families.weibull.sample(3, seed=0, shape=2, scale=3)
            array([2.20876323, 1.48104985, 5.50042801])
        """
        check_count("The number of draws", n, least=0)
        shape = (n, *np.broadcast_shapes(*(np.shape(value) for value in params.values())))
        if is_traced(seed, params):
            return self._at_log_odds(jax.random.logistic(random_key(seed), shape), params)
        with on_host():
            draws = np.asarray(jax.random.logistic(random_key(seed), shape))
        return self._at_log_odds(draws, params)

    def _at_log_odds(self, odds: Any, params: Params) -> Any:
        single = not is_traced(odds, params) and all(np.ndim(v) == 0 for v in params.values())
        if single and np.size(odds) > WORTH_A_TABLE:
            return Tabulated.of(self._definition, params).quantile(odds)
        return evaluate(derived.quantile, within_formula(self._definition), odds, params)


def definition_of(family: Family) -> Definition:
    if not isinstance(family, Family):
        raise FamilyError(
            f"Expected a family, such as js.families.weibull, but got {family!r}. A log-density "
            "of your own needs the @js.family(...) decorator."
        )
    return family._definition


@quiet
def log_odds(p: Any) -> Array:
    if not is_traced(p):
        p = times("The probability", p)
        if np.any((p < 0) | (p > 1)):
            raise ValueError(f"A probability must lie in [0, 1], not {p[(p < 0) | (p > 1)][0]:g}.")
    with usual_rules():
        return namespace(p).log(p) - namespace(p).log1p(-p)


@quiet
def _exp(value: Array) -> Array:
    return namespace(value).exp(value)
