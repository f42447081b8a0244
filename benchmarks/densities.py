"""SciPy's continuous densities in standard form, typed as they are printed, with shapes to draw at.

Each gains a scale, and on the whole line a location too.
"""

import inspect

from jax.numpy import abs, cosh, exp, log, pi, sqrt, where
from jax.scipy.special import beta, erf, erfc, gamma, gammainc, ndtr

import jaxsurv as js
from jaxsurv.special import iv, kv


def phi(x):
    return exp(-(x**2) / 2) / sqrt(2 * pi)


POSITIVE = {
    "alpha": (lambda x, a: phi(a - 1 / x) / (x**2 * ndtr(a)), 3.5),
    "betaprime": (lambda x, a, b: x ** (a - 1) * (1 + x) ** (-a - b) / beta(a, b), 2, 3),
    "burr": (lambda x, c, d: c * d * x ** (-c - 1) / (1 + x**-c) ** (d + 1), 3, 0.7),
    "burr12": (lambda x, c, d: c * d * x ** (c - 1) / (1 + x**c) ** (d + 1), 3, 1.5),
    "chi": (lambda x, k: x ** (k - 1) * exp(-(x**2) / 2) / (2 ** (k / 2 - 1) * gamma(k / 2)), 5),
    "chi2": (lambda x, k: x ** (k / 2 - 1) * exp(-x / 2) / (2 ** (k / 2) * gamma(k / 2)), 7),
    "expon": (lambda x: exp(-x),),
    "exponpow": (lambda x, b: b * x ** (b - 1) * exp(1 + x**b - exp(x**b)), 2.7),
    "exponweib": (
        lambda x, a, c: a * c * (1 - exp(-(x**c))) ** (a - 1) * exp(-(x**c)) * x ** (c - 1),
        2,
        1.5,
    ),
    "f": (
        lambda x, m, n: sqrt((m * x) ** m * n**n / (m * x + n) ** (m + n)) / x / beta(m / 2, n / 2),
        6,
        8,
    ),
    "fatiguelife": (lambda x, c: (x + 1) / (2 * c * x**1.5) * phi((x - 1) / (c * sqrt(x))), 0.8),
    "fisk": (lambda x, c: c * x ** (c - 1) / (1 + x**c) ** 2, 3),
    "foldcauchy": (lambda x, c: (1 / (1 + (x - c) ** 2) + 1 / (1 + (x + c) ** 2)) / pi, 4),
    "foldnorm": (lambda x, c: sqrt(2 / pi) * cosh(c * x) * exp(-(x**2 + c**2) / 2), 2),
    "gamma": (lambda x, a: x ** (a - 1) * exp(-x) / gamma(a), 2),
    "gengamma": (lambda x, a, c: c * x ** (c * a - 1) * exp(-(x**c)) / gamma(a), 1.5, 2),
    "geninvgauss": (
        lambda x, p, b: x ** (p - 1) * exp(-b * (x + 1 / x) / 2) / (2 * kv(p, b)),
        2,
        1,
    ),
    "gibrat": (lambda x: phi(log(x)) / x,),
    "gompertz": (lambda x, c: c * exp(x) * exp(-c * (exp(x) - 1)), 0.3),
    "halfcauchy": (lambda x: 2 / (pi * (1 + x**2)),),
    "halfgennorm": (lambda x, b: b / gamma(1 / b) * exp(-(x**b)), 0.7),
    "halflogistic": (lambda x: 2 * exp(-x) / (1 + exp(-x)) ** 2,),
    "halfnorm": (lambda x: 2 * phi(x),),
    "invgamma": (lambda x, a: x ** (-a - 1) * exp(-1 / x) / gamma(a), 4),
    "invgauss": (lambda x, m: phi((x - m) / (m * sqrt(x))) / x**1.5, 0.5),
    "invweibull": (lambda x, c: c * x ** (-c - 1) * exp(-(x**-c)), 3),
    "kappa3": (lambda x, a: a * (a + x**a) ** (-(a + 1) / a), 1.5),
    "levy": (lambda x: exp(-1 / (2 * x)) / sqrt(2 * pi * x**3),),
    "loglaplace": (lambda x, c: c / 2 * where(x < 1, x ** (c - 1), x ** (-c - 1)), 3),
    "lognorm": (lambda x, s: phi(log(x) / s) / (s * x), 0.9),
    "lomax": (lambda x, c: c / (1 + x) ** (c + 1), 1.9),
    "maxwell": (lambda x: 2 * x**2 * phi(x),),
    "mielke": (lambda x, k, s: k * x ** (k - 1) / (1 + x**s) ** (1 + k / s), 2, 4),
    "nakagami": (lambda x, n: 2 * n**n / gamma(n) * x ** (2 * n - 1) * exp(-n * x**2), 5),
    "ncx2": (
        lambda x, k, c: (
            exp(-(c + x) / 2) / 2 * (x / c) ** (k / 4 - 0.5) * iv(k / 2 - 1, sqrt(c * x))
        ),
        1.5,
        4,
    ),
    "powerlognorm": (
        lambda x, c, s: c / (x * s) * phi(log(x) / s) * ndtr(-log(x) / s) ** (c - 1),
        0.5,
        0.4,
    ),
    "rayleigh": (lambda x: x * exp(-(x**2) / 2),),
    "recipinvgauss": (lambda x, m: phi((1 - m * x) / (m * sqrt(x))) / sqrt(x), 0.6),
    "rice": (lambda x, b: x * exp(-(x**2 + b**2) / 2) * iv(0, x * b), 2.5),
    "weibull_min": (lambda x, c: c * x ** (c - 1) * exp(-(x**c)), 1.8),
}
ON_THE_LINE = {
    "cauchy": (lambda x: 1 / (pi * (1 + x**2)),),
    "exponnorm": (
        lambda x, k: exp(1 / (2 * k**2) - x / k) * erfc((1 / k - x) / sqrt(2)) / (2 * k),
        1.5,
    ),
    "genlogistic": (lambda x, c: c * exp(-x) / (1 + exp(-x)) ** (c + 1), 0.4),
    "gennorm": (lambda x, b: b / (2 * gamma(1 / b)) * exp(-(abs(x) ** b)), 2.5),
    "gumbel_l": (lambda x: exp(x - exp(x)),),
    "gumbel_r": (lambda x: exp(-(x + exp(-x))),),
    "hypsecant": (lambda x: 1 / (pi * cosh(x)),),
    "jf_skew_t": (
        lambda x, a, b: (
            (1 + x / sqrt(a + b + x**2)) ** (a + 0.5)
            * (1 - x / sqrt(a + b + x**2)) ** (b + 0.5)
            / (2 ** (a + b - 1) * beta(a, b) * sqrt(a + b))
        ),
        3,
        1.5,
    ),
    "johnsonsu": (
        lambda x, a, b: b / sqrt(x**2 + 1) * phi(a + b * log(x + sqrt(x**2 + 1))),
        1,
        1.5,
    ),
    "laplace": (lambda x: exp(-abs(x)) / 2,),
    "laplace_asymmetric": (lambda x, k: where(x >= 0, exp(-x * k), exp(x / k)) / (k + 1 / k), 2),
    "loggamma": (lambda x, c: exp(c * x - exp(x)) / gamma(c), 0.4),
    "logistic": (lambda x: exp(-x) / (1 + exp(-x)) ** 2,),
    "moyal": (lambda x: exp(-(x + exp(-x)) / 2) / sqrt(2 * pi),),
    "norm": (phi,),
    "norminvgauss": (
        lambda x, a: a * kv(1, a * sqrt(1 + x**2)) / (pi * sqrt(1 + x**2)) * exp(a),
        0.8,
    ),
    "powernorm": (lambda x, c: c * phi(x) * ndtr(-x) ** (c - 1), 0.3),
    "skewnorm": (lambda x, a: phi(x) * (1 + erf(a * x / sqrt(2))), 3),
    "t": (
        lambda x, n: (
            gamma((n + 1) / 2) / (sqrt(pi * n) * gamma(n / 2)) * (1 + x**2 / n) ** (-(n + 1) / 2)
        ),
        2.7,
    ),
}
ON_THE_UNIT = {
    "beta": (
        lambda x, a, b: gamma(a + b) * x ** (a - 1) * (1 - x) ** (b - 1) / (gamma(a) * gamma(b)),
        2.3,
        0.6,
    ),
    "johnsonsb": (lambda x, a, b: b / (x * (1 - x)) * phi(a + b * log(x / (1 - x))), 1, 2),
    "powerlaw": (lambda x, a: a * x ** (a - 1), 1.7),
    "argus": (
        lambda x, c: (
            c**3 * x * sqrt(1 - x**2) * phi(c * sqrt(1 - x**2)) / (gammainc(1.5, c**2 / 2) / 2)
        ),
        2,
    ),
}
DENSITIES = POSITIVE | ON_THE_LINE | ON_THE_UNIT
_SIGNED = {"geninvgauss": "p", "johnsonsb": "a", "johnsonsu": "a", "skewnorm": "a"}
FIXED_SHAPES = {"norminvgauss": (0,)}  # SciPy's further shapes, which are left out here


def family_of(name):
    """The family, and the parameters to draw at."""
    density, *shapes = DENSITIES[name]
    truth = dict(zip(list(inspect.signature(density).parameters)[1:], shapes, strict=True))
    truth |= {"loc": 20.0} if name in ON_THE_LINE else {}
    truth |= {} if name in ON_THE_UNIT else {"scale": 7.0}
    domains = {k: js.real if k in ("loc", _SIGNED.get(name)) else js.positive for k in truth}
    support = js.real if name in ON_THE_LINE else js.unit if name in ON_THE_UNIT else js.positive

    def pdf(x, **params):
        x = x - params.pop("loc") if "loc" in params else x
        scale = params.pop("scale", None)
        return density(x, **params) if scale is None else density(x / scale, **params) / scale

    pdf.__name__ = name
    return js.from_pdf(support=support, **domains)(pdf), truth
