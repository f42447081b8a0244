"""A sample's skewness and kurtosis among those of the common families."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv.data._surv import Surv
from jaxsurv.inference.diagnostics._description import Description, describe
from jaxsurv.plot._canvas import INK, SHADE, axes, legend, line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Squared skewness, kurtosis and marker.
_LANDMARKS = {
    "normal": (0, 3, "*"),
    "uniform": (0, 1.8, "^"),
    "logistic": (0, 4.2, "P"),
    "exponential": (4, 9, "s"),
}


def cullen_frey(x: Description | Surv | ArrayLike, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a sample's kurtosis against its squared skewness, among common families.

    Args:
        x: Exact values, or the result of `js.describe`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.cullen_frey(js.datasets.claims())

    References:
        Cullen, A. C. and Frey, H. C. (1999). Probabilistic Techniques in Exposure Assessment.
        Plenum Press.
    """
    sample = x if isinstance(x, Description) else describe(x)
    cloud = sample.samples["skewness"] ** 2, sample.samples["kurtosis"]
    point = sample.skewness**2, sample.kurtosis
    right, bottom = (
        1.08 * max(least, observed, np.nanquantile(np.append(drawn, observed), 0.99))
        for least, observed, drawn in zip((4.2, 9.5), point, cloud, strict=True)
    )
    ax, squares = axes(ax, (7.2, 4.6)), np.array([0, right])
    gamma = 3 + 1.5 * squares
    ax.fill_between(squares, squares + 1, gamma, color=SHADE, lw=0, label="beta")
    curves = {"gamma": (squares, gamma), "lognormal": _lognormal(), "Weibull": _weibull()}
    for k, (name, curve) in enumerate(curves.items(), 2):
        ax.plot(*curve, label=name, **line(k - 1) | {"color": f"C{k}", "linewidth": 1.4})
    for name, (square, kurtosis, marker) in _LANDMARKS.items():
        ax.plot(square, kurtosis, marker, color=INK, markersize=8, label=name)
    if len(cloud[0]):
        ax.plot(*cloud, ".", color="C1", markersize=3, alpha=0.4, label="bootstrap", zorder=1.5)
    ax.plot(*point, "o", color="C0", markersize=10, markeredgecolor="white", label="sample")
    ax.set(xlim=(-0.03 * right, right), ylim=(bottom, min(0.8, point[1] - 0.3)))
    ax.set(xlabel="squared skewness", ylabel="kurtosis", title="Cullen-Frey graph")
    legend(ax, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _lognormal() -> tuple[np.ndarray, np.ndarray]:
    w = 1 + np.geomspace(1e-6, 30, 300)  # exp(sigma**2)
    return (w + 2) ** 2 * (w - 1), w**4 + 2 * w**3 + 3 * w**2 - 3


def _weibull() -> tuple[np.ndarray, np.ndarray]:
    """For shapes up to 3.6, beyond which the skewness is negative."""
    from scipy.special import gamma

    m1, m2, m3, m4 = gamma(1 + np.arange(1, 5)[:, None] / np.geomspace(0.2, 3.6, 300))
    variance = m2 - m1**2
    third, fourth = m3 - 3 * m1 * m2 + 2 * m1**3, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return third**2 / variance**3, fourth / variance**2
