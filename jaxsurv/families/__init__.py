"""The built-in families. Each is written as a user would, with the public decorator."""

from jaxsurv.families._generalised import bcpe, burr, exponentiated_weibull, genf, gengamma, stacy
from jaxsurv.families._lifetimes import (
    beta,
    birnbaum_saunders,
    exponential,
    gamma,
    genpareto,
    gompertz,
    inverse_gaussian,
    loglogistic,
    lognormal,
    lomax,
    weibull,
)
from jaxsurv.families._location_scale import gumbel, laplace, logistic, normal, student_t
from jaxsurv.families._piecewise import piecewise_exponential
from jaxsurv.families._spline import royston_parmar

__all__ = [
    "bcpe",
    "beta",
    "birnbaum_saunders",
    "burr",
    "exponential",
    "exponentiated_weibull",
    "gamma",
    "genf",
    "gengamma",
    "genpareto",
    "gompertz",
    "gumbel",
    "inverse_gaussian",
    "laplace",
    "logistic",
    "loglogistic",
    "lognormal",
    "lomax",
    "normal",
    "piecewise_exponential",
    "royston_parmar",
    "stacy",
    "student_t",
    "weibull",
]
