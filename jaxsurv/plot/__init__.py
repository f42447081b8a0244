"""Pictures, on matplotlib, which is loaded when the first one is drawn.

Each function draws on `ax=`, or else in a new figure, and returns its axes; one with several
panels returns its figure. Where it takes `fits`, those are one fit, a list, or a dict by label.
"""

from jaxsurv.plot._coefficients import coefficients
from jaxsurv.plot._cullen_frey import cullen_frey
from jaxsurv.plot._diagnostics import cdf, density, diagnostics, pp, qq, weibull_probability
from jaxsurv.plot._incidence import incidence
from jaxsurv.plot._likelihood import contour, convergence, profile
from jaxsurv.plot._resampling import bootstrap, mse, permutation
from jaxsurv.plot._survival import hazard, survival
from jaxsurv.plot._total_time import ttt

__all__ = [
    "bootstrap",
    "cdf",
    "coefficients",
    "contour",
    "convergence",
    "cullen_frey",
    "density",
    "diagnostics",
    "hazard",
    "incidence",
    "mse",
    "permutation",
    "pp",
    "profile",
    "qq",
    "survival",
    "ttt",
    "weibull_probability",
]
