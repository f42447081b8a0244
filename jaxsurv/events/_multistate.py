"""A multi-state model, and what it predicts."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice, check_count, check_level
from jaxsurv._errors import DataError
from jaxsurv._pickling import Unique
from jaxsurv._types import Columns, Seed
from jaxsurv.data._columns import times
from jaxsurv.data._containers import collected
from jaxsurv.data._pandas import index_of, pd
from jaxsurv.data._table import check_right_censored
from jaxsurv.distributions.quantities._quantities import cumhazard
from jaxsurv.events._forward import occupancy
from jaxsurv.events._graph import Graph, Hazards, State, check_pairs
from jaxsurv.events._paths import stays
from jaxsurv.events._reset import semi_markov
from jaxsurv.fitting._estimates import Estimates
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting._targets import curve_of, designs_of, row_params
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import unit
from jaxsurv.numerics._random import seed_words
from jaxsurv.results._covariance import Loadings, Source
from jaxsurv.results._estimate import Estimate, one_label, wald
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class MultiState(Reported, Unique):
    """The result of `js.multistate`.

    Attributes:
        transitions: The fit of each pair of states.
        clock: "forward" or "reset".
    """

    transitions: Mapping[tuple[State, State], Fit]
    clock: str

    @property
    def states(self) -> tuple[State, ...]:
        """The states, in the order in which the transitions first name them."""
        return self._graph.states

    def probability(
        self,
        t: ArrayLike,
        state: State,
        start: State = None,
        data: Columns | None = None,
        *,
        level: float = 0.95,
    ) -> Estimate:
        """Predict the probability of being in a state at a time.

        Args:
            t: A time, or an array of times.
            state: The state that is asked about.
            start: The state at time 0. By default it is the first state that the transitions name.
            data: Rows of covariates, if any transition has them. The result then has a first axis
                over those rows.
            level: The confidence level of the intervals.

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
        return self._estimate(self._times(t), state, start, data, level, duration=False)

    def time_in(
        self,
        t: ArrayLike,
        state: State,
        start: State = None,
        data: Columns | None = None,
        *,
        level: float = 0.95,
    ) -> Estimate:
        """Predict the mean time that is spent in a state up to a horizon.

        Args:
            t: The horizon, or an array of horizons.
            state: The state that is asked about.
            start: The state at time 0. By default it is the first state that the transitions name.
            data: Rows of covariates, if any transition has them. The result then has a first axis
                over those rows.
            level: The confidence level of the intervals.

        Returns:
            The mean time, with a standard error by the delta method. Its interval is symmetric in
            the logit of that time's share of `t`.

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
        return self._estimate(self._times(t), state, start, data, level, duration=True)

    def simulate(
        self,
        n: int,
        end: float = math.inf,
        start: State = None,
        data: Columns | None = None,
        *,
        seed: Seed = 0,
    ) -> "pd.DataFrame":
        """Draw histories from the model, with the parameters at their estimates.

        Args:
            n: The number of histories.
            end: The time up to which they are followed. A model with a cycle needs one.
            start: The state at time 0. By default it is the first state that the transitions name.
            data: The covariates, as one row for all the histories or one row for each.
            seed: An integer or a JAX random key.

        Returns:
            A row for each stay in a state, with the columns `path`, `state`, `entered`, `left` and
            `to`. A history's last stay lasts until `end`, and its `to` is None.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> time, cause = np.arange(1, 10), np.array(["wear", "shock", "wear"] * 3)
            >>> wear = js.fit(js.families.weibull, js.Surv(time, cause == "wear"))
            >>> shock = js.fit(js.families.weibull, js.Surv(time, cause == "shock"))
            >>> model = js.multistate({("new", "wear"): wear, ("new", "shock"): shock})
            >>> model.simulate(2, end=10)[["path", "state", "left"]]
               path  state       left
            0     0    new   1.515553
            1     0  shock  10.000000
            2     1    new   0.548668
            3     1  shock  10.000000
        """
        check_count("n", n)
        graph, end = self._graph, float(times("end", end))
        if not end > 0:
            raise DataError(f"end must be a positive time, not {end:g}.")
        if end == math.inf and graph.reachable().diagonal().any():
            raise DataError("The states form a cycle, so a history may never stop: pass end=.")
        designs, rows = self._designs(data)
        if rows not in (1, n):
            raise DataError(
                f"data must have one row, or one for each of the {n} histories, not {rows}."
            )
        both = zip(self._estimates, designs, strict=True)
        exits = [(each.definition, row_params(each, design)) for each, design in both]
        first, generator = np.full(n, self._start(start)), np.random.default_rng(seed_words(seed))
        visits = stays(graph, exits, self.clock == "reset", first, end, generator)
        names = pd.Series([*graph.states, None], dtype=object).to_numpy()
        columns = {"path": visits.path, "state": names[visits.state].tolist()}
        columns |= {"entered": visits.entered, "left": visits.left}
        return pd.DataFrame(columns).assign(to=pd.Series(names[visits.following], dtype=object))

    def _estimate(
        self, t: np.ndarray, state: State, start: State, data: Any, level: float, duration: bool
    ) -> Estimate:
        """A time in a state gets its interval as a share of `t`."""
        check_level(level)
        value, loadings = self._predicted(t, state, start, data, duration)
        span = t if duration else 1.0
        share, se = (x / np.where(span > 0, span, 1.0) for x in (value, loadings.errors()))
        at = wald(np.clip(share, 0, 1), np.where((share > 0) & (share < 1), se, 0.0), unit, level)
        value, se, lower, upper = (span * x for x in (at.value, at.se, at.lower, at.upper))
        title = "Mean time in the state" if duration else "Probability of the state"
        title += f", starting from {self.states[self._start(start)]}"
        index = None if data is None else index_of(data, len(value))
        estimate = Estimate(value, se, lower, upper)._with(variation=loadings)
        return estimate._about(title, level, index, time=t, state=one_label(state))

    def _predicted(
        self, t: np.ndarray, state: State, start: State, data: Any, duration: bool
    ) -> tuple[np.ndarray, Loadings]:
        graph, (designs, rows) = self._graph, self._designs(data)
        first, goal = self._start(start), graph.number("state", state)

        def channels(row: int) -> np.ndarray:
            hazards = self._hazards([{k: x[[row]] for k, x in each.items()} for each in designs])
            if self.clock == "reset":
                return semi_markov(graph, hazards, first, goal, t.ravel(), duration)
            return occupancy(graph, hazards, first, t.ravel())[
                ..., goal + duration * len(graph.states)
            ]

        columns = np.hstack([np.zeros((rows, 1)), *(x for each in designs for x in each.values())])
        _, distinct, kinds = np.unique(columns, axis=0, return_index=True, return_inverse=True)
        table = np.moveaxis(np.array([channels(row) for row in distinct])[kinds.ravel()], 1, -1)
        table = table.reshape(*[rows] * (data is not None), *t.shape, table.shape[-1])
        return table[..., 0], Loadings.of({k: table[..., at] for k, at in self._channels.items()})

    def _hazards(self, designs: list[Params]) -> Hazards:
        """For one row."""
        channels = self._channels
        count = max(at.stop for at in channels.values())

        @quiet
        def hazards(x: np.ndarray) -> np.ndarray:
            table = np.zeros((count, len(designs), len(x)))
            for k, (each, design) in enumerate(zip(self._estimates, designs, strict=True)):
                risk, loadings = curve_of(each, cumhazard, x, design, 1)(
                    each.values[None], each.root[None]
                )
                table[0, k] = risk[0, 0]
                # Where nothing has begun, or nothing is left, the derivatives are zero.
                moving = (risk[0, 0] > 0) & (risk[0, 0] < 1e100)
                table[channels[each.source], k] = np.where(moving, loadings[0, 0].T, 0.0)
            return table

        return self._starting_at_zero(hazards)

    def _starting_at_zero(self, hazards: Hazards) -> Hazards:
        for pair, risk in zip(self.transitions, hazards(np.zeros(1))[0, :, 0], strict=True):
            if risk > 1e-9:
                raise DataError(
                    f"The fit of {pair!r} gives negative times a chance of {-np.expm1(-risk):.2g}. "
                    "A transition needs a family of positive times."
                )
        return hazards

    def _designs(self, data: Any) -> tuple[list[Params], int]:
        data = collected(data)
        pairs = [designs_of(each, data) for each in self._estimates]
        rows = max(count for _, count in pairs)
        return [
            {k: np.broadcast_to(x, (rows, x.shape[1])) for k, x in one.items()} for one, _ in pairs
        ], rows

    def _start(self, start: State) -> int:
        return 0 if start is None else self._graph.number("start", start)

    @staticmethod
    def _times(t: Any) -> np.ndarray:
        t = times("t", t)
        if not np.all((t >= 0) & (t < math.inf)):
            wrong = t[~((t >= 0) & (t < math.inf))][0]
            raise DataError(f"t must be a finite time from 0 on, not {wrong:g}.")
        return t

    @property
    def _graph(self) -> Graph:
        return Graph.of(list(self.transitions))

    @property
    def _estimates(self) -> list[Estimates]:
        return [fit._estimates for fit in self.transitions.values()]

    @property
    def _channels(self) -> dict[Source, slice]:
        """The value comes first, then the loadings on each fit. One may serve many transitions."""
        widths = {each.source: each.root.shape[1] for each in self._estimates}
        ends = itertools.pairwise(itertools.accumulate(widths.values(), initial=1))
        return {source: slice(*at) for source, at in zip(widths, ends, strict=True)}

    def _report(self) -> Report:
        fits = self.transitions.values()
        columns = {
            "from": [str(source) for source, _ in self.transitions],
            "to": [str(target) for _, target in self.transitions],
            "family": [fit.family.name for fit in fits],
            "covariates": [", ".join(each.variables) or "none" for each in self._estimates],
            "n": [fit.n for fit in fits],
            "loglik": [fit.loglik for fit in fits],
        }
        origin = "the start" if self.clock == "forward" else "entry into each state"
        title = f"Multi-state model of {len(self.states)} states, with time measured from {origin}"
        labelled, notes = [bool(source.units) for source in self._channels], []
        if any(labelled) and len(labelled) > 1:
            notes = ["Fits with cluster= are paired by their labels."] * (sum(labelled) > 1)
            notes += ["A fit without labels is taken to be independent."] * (not all(labelled))
        return Report(title, None, columns, notes)


def multistate(
    transitions: Mapping[tuple[State, State], Fit], clock: str = "forward"
) -> MultiState:
    """Join one fit for each transition into a multi-state model.

    Each fit is to the stays in the state that the transition leaves, with every other way of
    leaving it counted as censoring. Competing risks is the case in which all transitions leave one
    state. Fits with `cluster=` are paired by their labels, and any others are independent.

    Args:
        transitions: For each pair `(from, to)` of states, a converged fit. Each may have its own
            family and covariates.
        clock: "forward" if the fits measure time from the start of the history, with `entry=` at
            the start of each stay. "reset" if they measure it from the start of each stay. Only the
            forward clock allows a state to be entered again.

    Returns:
        A model with the methods `probability`, `time_in` and `simulate`.

    Examples:
        >>> import numpy as np
        >>> import jaxsurv as js
        >>> time, cause = np.arange(1, 10), np.array(["wear", "shock", "wear"] * 3)
        >>> wear = js.fit(js.families.weibull, js.Surv(time, cause == "wear"))
        >>> shock = js.fit(js.families.weibull, js.Surv(time, cause == "shock"))
        >>> model = js.multistate({("new", "wear"): wear, ("new", "shock"): shock})
        >>> model.states
        ('new', 'wear', 'shock')

    References:
        Putter, H., Fiocco, M. and Geskus, R. B. (2007). Tutorial in biostatistics: competing risks
        and multi-state models. Statistics in Medicine 26, 2389-2430.
    """
    check_pairs(transitions)
    check_choice("clock", clock, ("forward", "reset"))
    for pair, fit in transitions.items():
        _check_transition(pair, fit)
        if sum(source == pair[0] for source, _ in transitions) > 1:
            _check_separable(pair, fit)
    model = MultiState(MappingProxyType(dict(transitions)), clock)
    looped = [
        s for s, on in zip(model.states, model._graph.reachable().diagonal(), strict=True) if on
    ]
    if clock == "reset" and looped:
        raise ValueError(
            f'clock="reset" is not supported where a state can be entered again, as {looped[0]!r} '
            'can. Use clock="forward", or give each return a state of its own.'
        )
    return model


def _check_transition(pair: tuple[State, State], fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(
            f"The transition {pair!r} needs a result of js.fit, not {type(fit).__name__}."
        )
    definition = fit._estimates.definition
    if not definition.has_distribution or definition.has_steps:
        raise ValueError(f"The transition {pair!r} needs a family of times, not {fit.family.name}.")
    if not fit._is_maximum:
        raise ValueError(f"The fit of {pair!r} did not converge; {fit.status}.")
    if fit._estimates.effects is not None:
        raise ValueError(
            f"The fit of {pair!r} has frailty= or random=, which a multi-state model does not "
            "support: those who reach a later state are no longer a sample of the population."
        )


def _check_separable(pair: tuple[State, State], fit: Fit) -> None:
    """Competing transitions can be fitted one by one only if the times of leaving are known."""
    if fit._source is not None and (problem := fit._source.problem).has_distribution:
        option = f"The transition {pair!r}, which competes with another,"
        check_right_censored(option, problem.rows.y, problem.rows.y.weights > 0)
