"""The effects of clusters, drawn from uniform levels on the host or in a program."""

from collections.abc import Callable

import numpy as np
import scipy

from jaxsurv.distributions.quantities._sampling import log_odds_within
from jaxsurv.distributions.quantities._tables import QuantileTable
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.numerics._arrays import Array, namespace, pytree, static
from jaxsurv.numerics._domains import Domain


@pytree
class ScaledEffects:
    """One distribution, times a scale for each cluster."""

    table: QuantileTable
    scales: Array

    @classmethod
    def of(
        cls, quantile: Callable, upper_quantile: Callable, support: Domain, scales: np.ndarray
    ) -> "ScaledEffects":
        """From the functions that invert the CDF and survival."""

        def of_log_odds(log_odds: np.ndarray) -> np.ndarray:
            tail = scipy.special.expit(-abs(log_odds))
            return np.where(log_odds < 0, quantile(tail), upper_quantile(tail))

        return cls(QuantileTable.of(of_log_odds, support), scales)

    def drawn(self, levels: Array) -> Array:
        return self.scales * self.table.quantile(log_odds_within(levels, None))


@pytree
class InterpolatedEffects:
    """A distribution for each cluster, from its probabilities at some shifts of the link."""

    effect: Effect = static()
    chances: Array  # cumulative, by cluster and node
    shifts: Array

    def drawn(self, levels: Array) -> Array:
        xp, widths = namespace(levels), namespace(levels).diff(self.chances)
        passed = (levels[:, None] - self.chances[:, :-1]) / xp.where(widths > 0, widths, 1e-30)
        rise = (xp.clip(passed, 0, 1) * xp.diff(self.shifts)).sum(axis=-1)
        return self.effect.value(self.shifts[:, 0] + rise)


Effects = ScaledEffects | InterpolatedEffects
