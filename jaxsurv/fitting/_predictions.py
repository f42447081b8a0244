"""What a fit and its bootstrap both predict. They differ only in how they put an interval on it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._types import Columns
from jaxsurv.distributions._family import log_odds
from jaxsurv.distributions.quantities import _quantities as derived
from jaxsurv.distributions.quantities._expectation import expectation_of, is_never_negative
from jaxsurv.distributions.stable._transform import transform_of
from jaxsurv.fitting._estimates import Estimates, Function, Linearised, Target
from jaxsurv.fitting._functions import differenced, function_target
from jaxsurv.fitting._targets import labelled, target_of
from jaxsurv.likelihood.clusters._predicted import ClusterEffects
from jaxsurv.numerics._domains import (
    Domain,
    Integers,
    positive,
    real,
    unit,
)
from jaxsurv.results._estimate import Estimate

SURVIVAL = Domain(0.0, 1.0)  # told from `unit` by identity: its link is log(-log)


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
            given: A time that is known to have been survived. The result is then S(t) / S(given).
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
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
        target = target_of(
            self._estimates, derived.cumhazard, t, data, average, given, survival=True
        )
        estimate = self._summarise(target, SURVIVAL, level, method)
        return labelled(estimate, "Survival probability", level, data, average, time=t, given=given)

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
            given: A time from which the hazard is accumulated. By default it is the start.
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The cumulative hazard. Its Wald interval is symmetric on the log scale.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.cumhazard(26).value, 4)
            0.4301
        """
        target = target_of(self._estimates, derived.cumhazard, t, data, average, given)
        estimate = self._summarise(target, positive, level, method)
        return labelled(estimate, "Cumulative hazard", level, data, average, time=t, given=given)

    def hazard(
        self,
        t: ArrayLike,
        *,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the hazard, which for counts is P(X = t) / P(X >= t).

        Args:
            t: A time, or an array of times.
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The hazard. Its Wald interval is symmetric on the log scale, or for counts on the logit
            scale.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.hazard([10, 50]).value
            array([0.01654868, 0.01890297])
        """
        target = target_of(self._estimates, derived.hazard, t, data, average)
        estimate = self._summarise(target, unit if self._discrete else positive, level, method)
        return labelled(estimate, "Hazard", level, data, average, time=t)

    def quantile(
        self,
        p: ArrayLike,
        *,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the time by which a given share of the units have had the event.

        Args:
            p: The share, or an array of shares. Use 0.1 for the B10 life.
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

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
        quantiles = self._quantile(p, data, average, level, method)
        return labelled(quantiles, "Quantile", level, data, average, probability=p)

    def median(
        self,
        *,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the time by which half of the units have had the event.

        Args:
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The median, with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.median().value, 4)
            40.4045
        """
        median = self._quantile(0.5, data, average, level, method)
        return labelled(median, "Median", level, data, average)

    def rmst(
        self,
        tau: ArrayLike,
        *,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the restricted mean survival time, which is the area under S up to a horizon.

        Args:
            tau: The horizon, or an array of horizons.
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The mean of min(X, `tau`), with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.rmst(52).value, 4)
            34.7728
        """
        target = target_of(self._estimates, derived.rmst, tau, data, average)
        estimate = self._summarise(target, self._support, level, method)
        return labelled(estimate, "Restricted mean", level, data, average, time=tau)

    def mean(
        self,
        *,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the mean.

        Args:
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

        Returns:
            The mean, with its standard error and confidence interval. A mean that does not exist is
            infinite or NaN, and has no standard error.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> round(fit.mean().value, 4)
            54.9878
        """
        mean = self.rmst(math.inf, data=data, average=average, level=level, method=method)
        return labelled(mean, "Mean", level, data, average)

    def expect(
        self,
        g: Callable[[Any], ArrayLike],
        *,
        data: Columns | None = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the expectation of a function of the value, such as a stop-loss premium.

        Args:
            g: A function of one value, as for `Family.expect`. If it also depends on the estimates,
                as an entropy's does, use `derive`, so that the standard error counts that too.
            data: For a regression, the rows of covariates to predict for. The result then has a
                first axis over those rows.
            average: Whether to average the predictions over the rows of `data`.
            level: The confidence level of the intervals.
            method: How the interval is found. A fit takes "wald" (the default), "profile" or
                "rstar". A bootstrap takes "percentile" (the default), "basic", "bca" or
                "studentized".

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
        quantity = expectation_of(transform)
        target = plain = target_of(self._estimates, quantity, transform.places, data, average)
        if definition.moving:  # its nodes move across the jumps of g, which jets would not see
            target = differenced(lambda values: plain(values, None)[0])
        domain = positive if is_never_negative(transform, definition.support) else real
        estimate = self._summarise(target, domain, level, method)
        return labelled(estimate, "Expectation", level, data, average)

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

    def _quantile(
        self, p: Any, data: Any, average: bool, level: float, method: str | None
    ) -> Estimate:
        odds, support = log_odds(p), self._support
        target = target_of(self._estimates, derived.quantile, odds, data, average)
        if self._resampled or not self._discrete:
            return self._summarise(target, support, level, method)
        # A count has no slope, so its error and interval are those of a quantile between counts.
        smooth = target_of(self._estimates, derived.between_counts, odds, data, average)
        between, (value, _) = (
            self._summarise(smooth, real, level, method),
            self._estimates.at_estimate(target),
        )
        ends = np.array([between.lower, between.upper])
        ends = ends + (value - between.value) if average else np.ceil(ends)
        lower, upper = np.clip(ends, support.lower, support.upper) + 0.0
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
        survival = target_of(self._estimates, derived.cumhazard, points, survival=True)

        def within(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
            ends, loadings = survival(values, roots)
            mass = ends[:, -2:-1] - ends[:, -1:]
            value = (ends[:, :-2] - ends[:, -1:]) / mass
            at_t, start, end = np.split(loadings, [-2, -1], axis=1)
            return value, (at_t - end - value[..., None] * (start - end)) / mass[..., None]

        return self._summarise(within, unit, level, None)


@dataclass(frozen=True, eq=False)
class Conditional(Predicting):
    """A fit's predictions within one cluster, as `conditional` returns them."""

    _source: Predicting
    _estimates: Estimates = field(repr=False)

    @property
    def _resampled(self) -> bool:  # type: ignore[override]
        return self._source._resampled

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        return self._source._summarise(target, domain, level, method)
