"""A multi-state model: one fit for each transition."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError
from jaxsurv._pickling import Unique
from jaxsurv._types import Columns, Seed
from jaxsurv.data._columns import times
from jaxsurv.data._containers import collected
from jaxsurv.data._pandas import pd
from jaxsurv.data._table import check_right_censored
from jaxsurv.events._graph import Graph, State, check_pairs
from jaxsurv.events._paths import stays
from jaxsurv.events._predictions import PredictingStates
from jaxsurv.events._resampled import MultiStateBootstrap
from jaxsurv.events.occupancy._rows import Rows
from jaxsurv.fitting._estimates import Estimates, Target
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.predictions._rows import designs_of
from jaxsurv.fitting.predictions._targets import row_params
from jaxsurv.numerics._domains import positive, unit
from jaxsurv.numerics._random import seed_words
from jaxsurv.resampling._fit_replicates import Bootstrap
from jaxsurv.results._covariance import Loadings, Source
from jaxsurv.results._estimate import Estimate, wald
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class MultiState(PredictingStates, Reported, Unique):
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
        *_, designs, rows = self._rows(data)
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

    def _summarise(
        self, target: Target, most: np.ndarray, level: float, method: str | None
    ) -> Estimate:
        if method not in (None, "wald"):
            raise ValueError(
                f"A multi-state model has Wald intervals alone, not {method!r}. For others, "
                "predict from js.bootstrap(model, replicates)."
            )
        estimates, columns = self._estimates, self._columns
        values = np.concatenate([each.values for each in estimates])
        root = np.vstack([_placed(each.root, columns[each.source], columns) for each in estimates])
        (value,), (slopes,) = target(values[None], root[None])
        loadings = Loadings.of({source: slopes[..., at] for source, at in columns.items()})
        se = np.where((value > 0) & (value < most), loadings.errors(), 0.0)
        se = np.where(value == np.inf, np.nan, se)
        span = np.where((most > 0) & (most < np.inf), most, 1.0)
        share, free = wald(value / span, se / span, unit, level), wald(value, se, positive, level)
        # What falls short of `most` by a rounding error has no logit to speak of.
        bounded = (most < np.inf) & (value < most * (1 - 1e-9))
        lower = np.where(bounded, span * share.lower, free.lower)
        upper = np.where(bounded, span * share.upper, np.minimum(free.upper, most))
        return Estimate(value, free.se, lower, upper)._with(variation=loadings)

    def _resampled(self, runs: tuple[Bootstrap, ...]) -> MultiStateBootstrap:
        by_pair = dict(zip(self.transitions, runs, strict=True))
        return MultiStateBootstrap(self, MappingProxyType(by_pair))

    def _rows(self, data: Any) -> Rows:
        data = collected(data)
        pairs = [designs_of(each, data) for each in self._estimates]
        count = max(count for _, count in pairs)
        designs = [
            {k: np.broadcast_to(x, (count, x.shape[1])) for k, x in one.items()} for one, _ in pairs
        ]
        return Rows(self._graph, self.clock == "reset", self._estimates, designs, count)

    def _start(self, start: State) -> int:
        return 0 if start is None else self._graph.number("start", start)

    @property
    def _model(self) -> "MultiState":  # type: ignore[override]
        return self

    @property
    def _graph(self) -> Graph:
        return Graph.of(list(self.transitions))

    @property
    def _estimates(self) -> list[Estimates]:
        return [fit._estimates for fit in self.transitions.values()]

    @property
    def _columns(self) -> dict[Source, slice]:
        """Of the root of all the parameters' covariance. One fit may serve many transitions."""
        widths = {each.source: each.root.shape[1] for each in self._estimates}
        ends = itertools.pairwise(itertools.accumulate(widths.values(), initial=0))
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
        labelled, notes = [bool(source.units) for source in self._columns], []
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
        A model with the methods `probability`, `time_in`, `marginal` and `simulate`.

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


def _placed(root: np.ndarray, place: slice, columns: Mapping[Source, slice]) -> np.ndarray:
    return np.pad(
        root, [(0, 0), (place.start, max(at.stop for at in columns.values()) - place.stop)]
    )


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
