"""A multi-state model with its bootstrap replicates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxsurv._arguments import check_count
from jaxsurv._pickling import Unique
from jaxsurv.events._graph import State
from jaxsurv.events._predictions import PredictingStates
from jaxsurv.fitting._estimates import Target
from jaxsurv.numerics._domains import Domain
from jaxsurv.resampling._bootstrap import grown_together
from jaxsurv.resampling._fit_replicates import Bootstrap
from jaxsurv.resampling._summaries import all_converged, summarised
from jaxsurv.results._estimate import Estimate, read_only
from jaxsurv.results._report import Report, Reported

if TYPE_CHECKING:
    from jaxsurv.events._multistate import MultiState


@dataclass(frozen=True, repr=False, eq=False)
class MultiStateBootstrap(PredictingStates, Reported, Unique):
    """The result of `js.bootstrap` for a multi-state model.

    It has the model's predictions, with standard errors and intervals from the replicates in which
    every transition converged.

    Attributes:
        model: The model that was resampled.
        transitions: The bootstrap of each pair of states. All of them drew the same units.
    """

    model: "MultiState"
    transitions: Mapping[tuple[State, State], Bootstrap]

    @property
    def converged(self) -> np.ndarray:
        """Whether every transition converged, in each replicate."""
        return read_only(all_converged(self._runs))

    @property
    def failed(self) -> int:
        """How many replicates have a transition that did not converge."""
        return int(np.sum(~self.converged))

    def extend(self, replicates: int) -> "MultiStateBootstrap":
        """Add more replicates to this bootstrap.

        Args:
            replicates: The number of replicates to add.

        Returns:
            A new bootstrap, equal to one longer run with the same seed.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> time, cause = np.arange(1, 61), np.array(["wear", "shock", "wear"] * 20)
            >>> wear = js.fit(js.families.weibull, js.Surv(time, cause == "wear"))
            >>> shock = js.fit(js.families.weibull, js.Surv(time, cause == "shock"))
            >>> model = js.multistate({("new", "wear"): wear, ("new", "shock"): shock})
            >>> len(js.bootstrap(model, 20).extend(10).converged)
            30
        """
        check_count("replicates", replicates, least=0)
        return grown_together(self._runs, len(self.converged) + replicates, self.model._resampled)

    @property
    def _model(self) -> "MultiState":  # type: ignore[override]
        return self.model

    @property
    def _runs(self) -> tuple[Bootstrap, ...]:
        return tuple(self.transitions.values())

    def _summarise(
        self, target: Target, most: np.ndarray, level: float, method: str | None
    ) -> Estimate:
        return summarised(self._runs, target, Domain(0.0, most), level, method)

    def _report(self) -> Report:
        report, runs = self.model._report(), self._runs
        title = f"{runs[0].kind} bootstrap of a multi-state model: {len(self.converged)} replicates"
        columns = {**report.columns, "failed": [run.failed for run in runs]}
        return Report(f"{title}, {self.failed} failed", None, columns)
