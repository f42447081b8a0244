"""What a fit and its bootstrap both predict. They differ only in how they put an interval on it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._types import Columns
from jaxsurv.data._columns import times
from jaxsurv.distributions._broadcast import Quantity
from jaxsurv.distributions._family import log_odds
from jaxsurv.distributions.quantities import _quantities as derived
from jaxsurv.distributions.quantities._expectation import expectation_of, is_never_negative
from jaxsurv.distributions.stable._transform import transform_of
from jaxsurv.fitting._estimates import Estimates, Function, Linearised, Target
from jaxsurv.fitting._functions import differenced, function_target
from jaxsurv.fitting.predictions._labels import labelled
from jaxsurv.fitting.predictions._rows import marginal_of
from jaxsurv.fitting.predictions._targets import Question, above, probability, target_of
from jaxsurv.likelihood.clusters._predicted import ClusterEffects
from jaxsurv.numerics._domains import Domain, Integers, positive, real, unit
from jaxsurv.results._estimate import Estimate


class Predicting:
    """The predictions of a fit, a bootstrap or another estimator, each with its uncertainty."""

    _estimates: Estimates
    _resampled = False

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        raise NotImplementedError

    def derive(
        self,
        function: Function,
        *,
        domain: Domain = real,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Estimate any function of the parameters.

        The standard error comes from the delta method, or for a bootstrap from its replicates.

        Args:
            function: A function from the dict of parameters to a number or an array.
            domain: The domain of its values. The interval stays inside it.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The estimate, with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.derive(lambda params: 1 / params["shape"], domain=js.positive)
               value        se     lower    upper
            0.923663  0.236155  0.559609  1.52455
        """
        return self._summarise(function_target(self._estimates, function), domain, level, method)

    def sf(
        self,
        t: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the probability of surviving beyond a time.

        Args:
            t: A time, or an array of times.
            given: A time that the unit is known to have survived, which broadcasts with `t`. Times
                stay on the original axis, so the result is S(t) / S(given).
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to take the mean of the rows' own predictions. For a unit drawn from
                the rows, use `marginal`: the two differ for a hazard, a quantile and with `given`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The probability. Its Wald interval is symmetric in log(-log S).

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.sf([26, 52])
            Survival probability, with 95% limits
            <BLANKLINE>
            time     value        se     lower     upper
              26  0.650459  0.116592  0.377784  0.826947
              52  0.402175  0.129946  0.161126  0.63478
        """
        asked = Question(given, data, average)
        target = probability(self._estimates, t, asked, surviving=True)
        estimate = self._summarise(target, unit, level, method)
        return labelled(estimate, self._estimates, "survival probability", level, asked, time=t)

    def cdf(
        self,
        t: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the probability that the event comes by a time, however small that is.

        Args:
            t: A time, or an array of times.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The probability. Its Wald interval is one minus that of `sf`.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.cdf(52, given=26).value, 4)
            0.3817
        """
        asked = Question(given, data, average)
        target = probability(self._estimates, t, asked, surviving=False)
        estimate = self._summarise(target, unit, level, method)
        return labelled(estimate, self._estimates, "failure probability", level, asked, time=t)

    def pdf(
        self,
        t: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the density, which for counts is P(X = t).

        Args:
            t: A time, or an array of times.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The density. Its Wald interval is symmetric on the log scale, or for counts on the logit
            scale.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.pdf(26).value, 5)
            0.01165
        """
        name, domain = ("probability", unit) if self._discrete else ("density", positive)
        asked = Question(given, data, average)
        return self._curve(derived.pdf, name, domain, t, asked, level, method)

    def cumhazard(
        self,
        t: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the cumulative hazard, which is minus the logarithm of survival.

        Args:
            t: A time, or an array of times.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The cumulative hazard. Its Wald interval is symmetric on the log scale.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.cumhazard(26).value, 4)
            0.4301
        """
        asked, name = Question(given, data, average), "cumulative hazard"
        return self._curve(derived.cumhazard, name, positive, t, asked, level, method)

    def hazard(
        self,
        t: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the hazard, which for counts is P(X = t) / P(X >= t).

        Args:
            t: A time, or an array of times.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The hazard. Its Wald interval is symmetric on the log scale, or for counts on the logit
            scale.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.hazard([10, 50]).value
            array([0.01654868, 0.01890297])
        """
        asked, domain = Question(given, data, average), unit if self._discrete else positive
        return self._curve(derived.hazard, "hazard", domain, t, asked, level, method)

    def quantile(
        self,
        p: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the time by which a given share of the units have had the event.

        Args:
            p: The share, or an array of shares. Use 0.1 for the B10 life.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The quantile, with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.quantile(0.1)
            Quantile, with 95% limits
            <BLANKLINE>
            probability    value       se    lower    upper
                    0.1  7.09148  4.45099  2.07242  24.2659
        """
        asked = Question(given, data, average)
        quantiles = self._quantile(p, asked, level, method)
        return labelled(quantiles, self._estimates, "quantile", level, asked, probability=p)

    def median(
        self,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the time by which half of the units have had the event.

        Args:
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The median, with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.median().value, 4)
            40.4045
        """
        asked = Question(given, data, average)
        median = self._quantile(0.5, asked, level, method)
        return labelled(median, self._estimates, "median", level, asked)

    def rmst(
        self,
        tau: ArrayLike,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the restricted mean survival time, which is the area under S up to a horizon.

        Args:
            tau: The horizon, or an array of horizons.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The mean of min(X, `tau`), with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.rmst(52).value, 4)
            34.7728
        """
        asked = Question(given, data, average)
        target = target_of(self._estimates, derived.rmst, tau, asked, integral=True)
        estimate = self._time(target, asked, level, method, times("tau", tau))
        return labelled(estimate, self._estimates, "restricted mean", level, asked, time=tau)

    def mean(
        self,
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the mean. With `given`, that is the age at the event, and not the life left.

        Args:
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The mean, with its standard error and confidence interval. A mean that does not exist is
            infinite or NaN, and has no standard error.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.mean().value, 4)
            54.9878
        """
        asked = Question(given, data, average)
        mean = self.rmst(math.inf, **asked._asdict(), level=level, method=method)
        return labelled(mean, self._estimates, "mean", level, asked)

    def expect(
        self,
        g: Callable[[Any], ArrayLike],
        *,
        given: ArrayLike | None = None,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the expectation of a function of the value, such as a stop-loss premium.

        Args:
            g: A function of one value, as for `Family.expect`. If it also depends on the estimates,
                as an entropy's does, use `derive`, so that the standard error counts that too.
            given: A time that the unit is known to have survived.
            data: For a regression, the rows of covariates to predict for.
            average: Whether to take the mean of the rows' own predictions. See `marginal`.
            level: The confidence level of the intervals.
            method: How the interval is found, as for `derive`.

        Returns:
            The mean of g(X), with its standard error and confidence interval. The Wald interval is
            symmetric on the log scale if `g` is never negative. An expectation that diverges is
            infinite or NaN, and has no standard error.

        Examples:
            >>> import jax.numpy as jnp
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.gamma, js.datasets.claims())
            >>> round(fit.expect(lambda x: jnp.maximum(x - 2000, 0)).value, 1)
            501.7
        """
        definition = self._estimates.definition
        transform = transform_of(g, definition.support)
        quantity, asked = expectation_of(transform), Question(given, data, average)
        target = target_of(self._estimates, quantity, transform.places, asked, integral=True)
        plain = target
        if definition.moving:  # its nodes move across the jumps of g, which jets would not see
            target = differenced(lambda values: plain(values, None)[0])
        domain = positive if is_never_negative(transform, definition.support) else real
        estimate = self._summarise(target, domain, level, method)
        return labelled(estimate, self._estimates, "expectation", level, asked)

    def marginal(self, data: Columns, weights: ArrayLike | str | None = None) -> "Marginal":
        """Predict for a unit that is drawn at random from some rows of covariates.

        Its survival is the mean of the rows' survival curves, and its hazard, its quantiles and all
        else follow from that curve. The rows are taken as fixed, so they add nothing to an error.

        Args:
            data: The rows of covariates.
            weights: How likely each row is to be drawn, in any unit, or the name of such a column.
                By default all rows are equally likely.

        Returns:
            An object with the same predictions as a fit, such as `sf` and `median`.

        Examples:
            >>> import jaxsurv as js
            >>> rows = {"dose": [0, 0, 0, 0, 1, 1, 1, 1]}
            >>> time = [1, 2, 3, 5, 6, 9, 14, 20]
            >>> fit = js.fit(js.families.weibull, time, formula={"scale": "dose"}, data=rows)
            >>> round(fit.marginal(rows).median().value, 3)
            4.729
        """
        return Marginal(self, marginal_of(self._estimates, data, weights))

    def conditional(self, cluster: Hashable = None) -> "Conditional":
        """Predict within one cluster, for a fit with `frailty=` or `random=`.

        The fit's own predictions are for the population, so they average over the clusters.

        Args:
            cluster: The label of a cluster, whose predicted effect is then taken as known. By
                default the frailty is 1, or the intercept is 0.

        Returns:
            An object with the same predictions as a fit, such as `sf` and `median`.

        Examples:
            >>> import jaxsurv as js
            >>> time = [1, 2, 3, 8, 9, 12, 4, 6, 5, 20, 25, 14]
            >>> fit = js.fit(js.families.weibull, time, frailty=list("aaabbbcccddd"))
            >>> fit.sf(10).value, fit.conditional("d").sf(10).value
            (0.26066392002887734, 0.9251715164270994)
        """
        changes = self._effects._within(self._estimates.family_definition, cluster)
        return Conditional(self, replace(self._estimates, effects=None, **changes))

    def _curve(
        self,
        quantity: Quantity,
        name: str,
        domain: Domain,
        t: Any,
        asked: Question,
        level: float,
        method: str | None,
    ) -> Estimate:
        target = target_of(self._estimates, quantity, t, asked)
        estimate = self._summarise(target, domain, level, method)
        return labelled(estimate, self._estimates, name, level, asked, time=t)

    def _time(
        self, target: Target, asked: Question, level: float, method: str | None, tau: Any = math.inf
    ) -> Estimate:
        """A value on the axis of times. A horizon `tau` may come before `given`."""
        least, upper = np.minimum(self._least(asked), tau), self._support.upper
        if asked.given is None or not np.isfinite(least).all():
            return self._summarise(target, self._support, level, method)
        target = target if self._resampled else above(target, least, upper)
        return self._summarise(target, Domain(least, upper), level, method)

    def _least(self, asked: Question) -> np.ndarray:
        """The least value that the unit can have."""
        since = times("given", -math.inf if asked.given is None else asked.given)
        return np.maximum(np.floor(since) + 1 if self._discrete else since, self._support.lower)

    def _quantile(self, p: Any, asked: Question, level: float, method: str | None) -> Estimate:
        odds = log_odds(p)
        target = target_of(self._estimates, derived.quantile, odds, asked)
        if self._resampled or not self._discrete:
            return self._time(target, asked, level, method)
        # A count has no slope, so its error and interval are those of a quantile between counts.
        smooth = target_of(self._estimates, derived.between_counts, odds, asked)
        between = self._summarise(smooth, real, level, method)
        value, _ = self._estimates.at_estimate(target)
        ends = np.array([between.lower, between.upper])
        ends = ends + (value - between.value) if asked.average else np.ceil(ends)
        lower, upper = np.clip(ends, self._least(asked), self._support.upper) + 0.0
        return Estimate(value, between.se, lower, upper)._with(variation=between._subject.variation)

    @property
    def _effects(self) -> ClusterEffects:
        if self._estimates.effects is None:
            raise ValueError("Only a fit with frailty= or random= has effects of clusters.")
        return self._estimates.effects

    @property
    def _discrete(self) -> bool:
        return self._estimates.definition.discrete

    @property
    def _support(self) -> Domain:
        support = self._estimates.definition.support
        return Domain(support.first, support.last) if isinstance(support, Integers) else support

    def _sf_within(self, t: np.ndarray, first: float, last: float, level: float) -> Estimate:
        """Survival, given that the event comes between `first` and `last`."""
        points = np.append(t, [first, last])
        survival = probability(self._estimates, points, Question(), surviving=True)

        def within(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
            ends, loadings = survival(values, roots)
            mass = ends[:, -2:-1] - ends[:, -1:]
            value = (ends[:, :-2] - ends[:, -1:]) / mass
            at_t, start, end = np.split(loadings, [-2, -1], axis=1)
            return value, (at_t - end - value[..., None] * (start - end)) / mass[..., None]

        return self._summarise(within, unit, level, None)


@dataclass(frozen=True, eq=False)
class View(Predicting):
    """Another distribution that rests on the same estimates, and so has the same intervals."""

    _source: Predicting
    _estimates: Estimates = field(repr=False)

    @property
    def _resampled(self) -> bool:  # type: ignore[override]
        return self._source._resampled

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        return self._source._summarise(target, domain, level, method)


class Conditional(View):
    """A fit's predictions within one cluster, as `conditional` returns them."""


class Marginal(View):
    """A fit's predictions for a unit drawn from some rows, as `marginal` returns them."""

    def __repr__(self) -> str:
        return f"<Marginal predictions of {self._estimates.definition.name}, such as .sf(t)>"

    @property
    def _effects(self) -> ClusterEffects:
        raise ValueError("Choose the cluster first: fit.conditional(cluster).marginal(data).")
