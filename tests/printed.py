"""Families from the literature, typed as papers print them.

Each takes the module `m` that supplies its functions, so that mpmath can compute it too.
"""

import functools
import types

import jax.numpy as jnp
import mpmath as mp
import numpy as np
from jax.scipy import special

import jaxsurv as js

JAX = types.SimpleNamespace(
    **{name: getattr(jnp, name) for name in ("exp", "log", "sqrt", "pi", "tanh")},
    **{name: getattr(special, name) for name in ("beta", "gamma", "erf", "ndtr")},
    atan=jnp.arctan,
)
MPMATH = types.SimpleNamespace(**{name: getattr(mp, name, mp.ncdf) for name in vars(JAX)})

BASELINES = {  # the CDF and the density, with a rate r and perhaps a shape k
    "exponential": lambda m, x, r: (1 - m.exp(-r * x), r * m.exp(-r * x)),
    "weibull": lambda m, x, r, k: (
        1 - m.exp(-((r * x) ** k)),
        k * r**k * x ** (k - 1) * m.exp(-((r * x) ** k)),
    ),
    "rayleigh": lambda m, x, r: (1 - m.exp(-((r * x) ** 2)), 2 * r**2 * x * m.exp(-((r * x) ** 2))),
    "lomax": lambda m, x, r, k: (1 - (1 + r * x) ** -k, k * r * (1 + r * x) ** (-k - 1)),
    "loglogistic": lambda m, x, r, k: (
        (r * x) ** k / (1 + (r * x) ** k),
        k * r * (r * x) ** (k - 1) / (1 + (r * x) ** k) ** 2,
    ),
    "frechet": lambda m, x, r, k: (
        m.exp(-((r * x) ** -k)),
        k * r * (r * x) ** (-k - 1) * m.exp(-((r * x) ** -k)),
    ),
    "gompertz": lambda m, x, r, k: (
        1 - m.exp(-k * (m.exp(r * x) - 1)),
        k * r * m.exp(r * x) * m.exp(-k * (m.exp(r * x) - 1)),
    ),
    "lindley": lambda m, x, r: (
        1 - (1 + r + r * x) / (1 + r) * m.exp(-r * x),
        r**2 / (1 + r) * (1 + x) * m.exp(-r * x),
    ),
    "erlang": lambda m, x, r: (1 - (1 + r * x) * m.exp(-r * x), r**2 * x * m.exp(-r * x)),
    "half_logistic": lambda m, x, r: (
        (1 - m.exp(-r * x)) / (1 + m.exp(-r * x)),
        2 * r * m.exp(-r * x) / (1 + m.exp(-r * x)) ** 2,
    ),
    "half_normal": lambda m, x, r: (
        m.erf(r * x / m.sqrt(2)),
        r * m.sqrt(2 / m.pi) * m.exp(-((r * x) ** 2) / 2),
    ),
    "half_cauchy": lambda m, x, r: (2 / m.pi * m.atan(r * x), 2 * r / (m.pi * (1 + (r * x) ** 2))),
    "lognormal": lambda m, x, r, k: (
        m.ndtr(k * m.log(r * x)),
        k / (x * m.sqrt(2 * m.pi)) * m.exp(-((k * m.log(r * x)) ** 2) / 2),
    ),
}
GENERATORS = {  # the density, from the baseline's CDF G and density g
    "exponentiated": lambda m, G, g, a: a * g * G ** (a - 1),
    "kumaraswamy": lambda m, G, g, a, b: a * b * g * G ** (a - 1) * (1 - G**a) ** (b - 1),
    "beta": lambda m, G, g, a, b: g / m.beta(a, b) * G ** (a - 1) * (1 - G) ** (b - 1),
    "marshall_olkin": lambda m, G, g, a: a * g / (1 - (1 - a) * (1 - G)) ** 2,
    "exponentiated_marshall_olkin": lambda m, G, g, a, b: (
        a
        * b
        * g
        / (1 - (1 - a) * (1 - G)) ** 2
        * (1 - a * (1 - G) / (1 - (1 - a) * (1 - G))) ** (b - 1)
    ),
    "odd_loglogistic": lambda m, G, g, a: (
        a * g * (G * (1 - G)) ** (a - 1) / (G**a + (1 - G) ** a) ** 2
    ),
    "weibull": lambda m, G, g, a, b: (
        a * b * g * G ** (b - 1) / (1 - G) ** (b + 1) * m.exp(-a * (G / (1 - G)) ** b)
    ),
    "gamma": lambda m, G, g, a: g / m.gamma(a) * (-m.log(1 - G)) ** (a - 1),
    "log_gamma": lambda m, G, g, a: g / m.gamma(a) * (-m.log(G)) ** (a - 1),
    "topp_leone": lambda m, G, g, a: 2 * a * g * (1 - G) * (1 - (1 - G) ** 2) ** (a - 1),
}
PAIRS = {
    "exponentiated": ["weibull", "rayleigh", "lomax", "gompertz", "erlang", "half_logistic"],
    "kumaraswamy": ["weibull", "loglogistic", "lindley", "half_cauchy", "lognormal"],
    "beta": ["frechet", "lomax", "half_normal"],
    "marshall_olkin": ["weibull", "frechet"],
    "exponentiated_marshall_olkin": ["exponential"],
    "odd_loglogistic": ["exponential", "lindley", "half_logistic"],
    "weibull": ["exponential", "lomax", "loglogistic"],
    "gamma": ["lomax"],
    "log_gamma": ["exponential"],
    "topp_leone": ["rayleigh"],
}
NAMES = [f"{generator} {baseline}" for generator in PAIRS for baseline in PAIRS[generator]]


def parameters(name):
    generator, baseline = name.split()
    own, inner = GENERATORS[generator].__code__, BASELINES[baseline].__code__
    return own.co_varnames[3 : own.co_argcount], inner.co_varnames[2 : inner.co_argcount]


def density(name, m, x, **params):
    (generator, baseline), (own, inner) = name.split(), parameters(name)
    both = BASELINES[baseline](m, x, *(params[k] for k in inner))
    return GENERATORS[generator](m, *both, *(params[k] for k in own))


@functools.cache
def family(name):
    domains = dict.fromkeys(sum(parameters(name), ()), js.positive)
    return js.family(**domains)(lambda x, **p: jnp.log(density(name, JAX, x, **p)))


HYPOEXPONENTIAL = {  # by the number of stages
    2: lambda m, x, a, b: a * b / (b - a) * (m.exp(-a * x) - m.exp(-b * x)),
    3: lambda m, x, a, b, c: sum(
        a * b * c * m.exp(-u * x) / ((v - u) * (w - u))
        for u, v, w in ((a, b, c), (b, a, c), (c, a, b))
    ),
}


@functools.cache
def hypoexponential(stages):
    domains = dict.fromkeys("abc"[:stages], js.positive)
    return js.from_pdf(**domains)(lambda x, **rates: HYPOEXPONENTIAL[stages](JAX, x, **rates))


AARSET = np.array([0.1, 0.2, 1, 1, 1, 1, 1, 2, 3, 6, 7, 11, 12, *[18] * 5, 21, 32, 36, 40, 45, 46])
AARSET = np.append(AARSET, [47, 50, 55, 60, 63, 63, *[67] * 4, 72, 75, 79, 82, 82, 83, 84, 84, 84])
AARSET = np.append(AARSET, [*[85] * 5, 86, 86])
_WITHDRAWN = (np.arange(50) % 3 == 2) & (AARSET > 50)
AARSET_CENSORED = js.Surv(np.where(_WITHDRAWN, 50, AARSET), ~_WITHDRAWN)
