"""What a multi-state model predicts, for given rows or for a unit drawn from them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_level
from jaxsurv._errors import DataError
from jaxsurv._types import Columns
from jaxsurv.data._columns import times
from jaxsurv.data._containers import collected
from jaxsurv.data._pandas import index_of
from jaxsurv.events._graph import State
from jaxsurv.events._targets import Population, population_of, target_of
from jaxsurv.fitting._estimates import Target
from jaxsurv.fitting.predictions._rows import ALREADY_MARGINAL, shares_of
from jaxsurv.fitting.predictions._targets import broadcast_with_given
from jaxsurv.results._estimate import Estimate, one_label

if TYPE_CHECKING:
    from jaxsurv.events._multistate import MultiState

_NET = (
    "A transition with background= has its excess hazard alone, so this is net of the background."
)


class PredictingStates:
    """The predictions of a multi-state model, or of its bootstrap."""

    _model: "MultiState"
    _drawn: Population | None = None  # the rows, if the predictions are marginal

    def _summarise(
        self, target: Target, most: np.ndarray, level: float, method: str | None
    ) -> Estimate:
        """The values lie between 0 and `most`."""
        raise NotImplementedError

    def probability(
        self,
        t: ArrayLike,
        state: State,
        start: State = None,
        data: Columns | None = None,
        *,
        given: ArrayLike | None = None,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the probability of being in a state at a time.

        Args:
            t: A time, or an array of times. At infinity it is the chance of ending there.
            state: The state that is asked about.
            start: The state at time 0, or at `given`. By default it is the first state that the
                transitions name.
            data: Rows of covariates, if any transition has them. The result then has a first axis
                over those rows.
            given: The time at which the unit is in `start`. With the clock reset, it has just
                arrived there. `t` stays on the original axis, and broadcasts with this.
            level: The confidence level of the intervals.
            method: For a bootstrap, "percentile" (the default), "basic", "bca" or "studentized".

        Returns:
            The probability, with a standard error by the delta method. Its interval is symmetric on
            the logit scale.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> time, cause = np.arange(1, 10), np.array(["wear", "shock", "wear"] * 3)
            >>> wear = js.fit(js.families.weibull, js.Surv(time, cause == "wear"))
            >>> shock = js.fit(js.families.weibull, js.Surv(time, cause == "shock"))
            >>> model = js.multistate({("new", "wear"): wear, ("new", "shock"): shock})
            >>> model.probability([3, 6], "wear").value
            array([0.17023453, 0.45887574])

        References:
            Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous
            Markov chains based on censored observations. Scandinavian Journal of Statistics 5,
            141-150.
        """
        return self._estimate(t, state, start, data, given, level, method, duration=False)

    def time_in(
        self,
        t: ArrayLike,
        state: State,
        start: State = None,
        data: Columns | None = None,
        *,
        given: ArrayLike | None = None,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Predict the mean time that is spent in a state up to a horizon.

        Args:
            t: The horizon, or an array of horizons. It may be infinite.
            state: The state that is asked about.
            start: The state at time 0, or at `given`. By default it is the first state that the
                transitions name.
            data: Rows of covariates, if any transition has them. The result then has a first axis
                over those rows.
            given: The time at which the unit is in `start`. With the clock reset, it has just
                arrived there. `t` stays on the original axis, and broadcasts with this.
            level: The confidence level of the intervals.
            method: For a bootstrap, "percentile" (the default), "basic", "bca" or "studentized".

        Returns:
            The mean time, with a standard error by the delta method. Its interval is symmetric in
            the logit of its share of the time up to `t`, or in its logarithm if `t` is infinite.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> time, cause = np.arange(1, 10), np.array(["wear", "shock", "wear"] * 3)
            >>> wear = js.fit(js.families.weibull, js.Surv(time, cause == "wear"))
            >>> shock = js.fit(js.families.weibull, js.Surv(time, cause == "shock"))
            >>> model = js.multistate({("new", "wear"): wear, ("new", "shock"): shock})
            >>> round(model.time_in(6, "new").value, 4)
            4.3438
        """
        return self._estimate(t, state, start, data, given, level, method, duration=True)

    def marginal(self, data: Columns, weights: ArrayLike | str | None = None) -> "MarginalStates":
        """Predict for a unit that is drawn at random from some rows of covariates.

        The rows describe units at time 0. So with `given=`, each row also counts by its chance of
        being in `start` at that time, from the model's first state.

        Args:
            data: The rows of covariates. They are taken as fixed, and add nothing to an error.
            weights: How likely each row is to be drawn, in any unit, or the name of such a column.
                By default all rows are equally likely.

        Returns:
            An object with the methods `probability` and `time_in`.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> time, cause = np.arange(1, 10), np.array(["wear", "shock", "wear"] * 3)
            >>> rows = {"load": [3, 2, 3, 1, 2, 2, 1, 2, 1]}
            >>> y, weibull = js.Surv(time, cause == "wear"), js.families.weibull
            >>> wear = js.fit(weibull, y, formula={"scale": "load"}, data=rows)
            >>> shock = js.fit(weibull, js.Surv(time, cause == "shock"))
            >>> model = js.multistate({("new", "wear"): wear, ("new", "shock"): shock})
            >>> round(model.marginal(rows).probability(np.inf, "wear").value, 4)
            0.6923
        """
        data = collected(data)
        population = self._population(data)
        shares = shares_of(weights, data, len(population.kinds))
        return MarginalStates(self, population.drawn(shares))

    def _population(self, data: Any) -> Population:
        if self._drawn and data is not None:
            raise ValueError(ALREADY_MARGINAL)
        return self._drawn or population_of(self._model._rows(data))

    def _estimate(
        self,
        t: Any,
        state: State,
        start: State,
        data: Any,
        given: Any,
        level: float,
        method: str | None,
        duration: bool,
    ) -> Estimate:
        check_level(level)
        model, keys = self._model, {"time": times("t", t), "state": one_label(state)}
        keys |= {} if given is None else {"given": times("given", given)}
        t, since = _checked(keys["time"], keys.get("given", np.zeros(())))
        first, goal = model._start(start), model._graph.number("state", state)
        target = target_of(
            self._population(data), first, goal, since, t, duration, data is not None
        )
        estimate = self._summarise(target, t - since if duration else np.ones(()), level, method)
        title = "marginal " * bool(self._drawn)
        title += "mean time in the state" if duration else "probability of the state"
        title = f"{title.capitalize()}, starting from {model.states[first]}"
        index = None if data is None else index_of(data, len(estimate.value))
        note = _NET * any(each.is_excess for each in model._estimates)
        return estimate._about(title, level, index, **keys)._with(note=note)


@dataclass(frozen=True, repr=False, eq=False)
class MarginalStates(PredictingStates):
    """A multi-state model's predictions for a unit drawn from some rows."""

    _source: PredictingStates
    _drawn: Population | None = None

    def __repr__(self) -> str:
        return "<Marginal predictions of a multi-state model, such as .probability(t, state)>"

    @property
    def _model(self) -> "MultiState":  # type: ignore[override]
        return self._source._model

    def _summarise(
        self, target: Target, most: np.ndarray, level: float, method: str | None
    ) -> Estimate:
        return self._source._summarise(target, most, level, method)


def _checked(t: np.ndarray, since: np.ndarray) -> tuple[np.ndarray, ...]:
    if (wrong := t[~(t >= 0)]).size:
        raise DataError(f"t must be a time from 0 on, not {wrong[0]:g}.")
    if (wrong := since[~((since >= 0) & (since < np.inf))]).size:
        raise DataError(f"given must be a finite time from 0 on, not {wrong[0]:g}.")
    t, since = broadcast_with_given(t, since)
    if (early := t < since).any():
        raise DataError(
            f"t={t[early][0]:g} comes before given={since[early][0]:g}. Times stay on the original "
            "axis, so for a time that is counted from given, pass their sum."
        )
    return t, since
