"""A family that is wrongly defined or wrongly called says so, and shows the fix."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxsurv as js
from jaxsurv.families import exponential, weibull


def logpdf(x, rate):
    return jnp.log(rate) - rate * x


def define(formula=logpdf, **options):
    return js.family(rate=js.positive, **options)(formula)


def test_the_errors_are_value_errors():
    assert issubclass(js.FamilyError, ValueError)
    assert issubclass(js.DataError, ValueError)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: js.family(logpdf), r"domain by name.*@js.family\(shape="),
        (lambda: js.hazard_family(), r"domain by name.*@js.hazard_family\(shape="),
        (lambda: js.family(rate="positive"), "domain of rate is 'positive'. Use js.positive"),
        (lambda: js.family(seed=js.real), "cannot be called seed"),
        (lambda: define(init=js.real), "cannot be called init"),
        (lambda: define(normalize=js.real), "cannot be called normalize"),
        (lambda: define(init=3), "init must be a dict"),
        (lambda: define(support=(0, 1)), r"support is \(0, 1\). Use .*js.between"),
        (lambda: js.between(2, 1), "lower end first"),
        (lambda: define(3), "must be a function"),
        (lambda: js.family(mean=js.real)(logpdf), r"wrong arguments.*def logpdf\(x, mean\)"),
        (lambda: define(lambda rate, x: 0), "wrong arguments.*Write lambda x, rate"),
        (lambda: define(lambda rate: 0), "wrong arguments"),
        (lambda: define(lambda x, rate, k: 0), "wrong arguments.*'k'"),
        (lambda: define(logsf=lambda x: -x), "logsf of logpdf has the wrong arguments"),
        (lambda: define(support=lambda end: js.unit), "support of logpdf has the wrong arguments"),
        (lambda: define(logsf=logpdf, normalize=True), "not both"),
        (lambda: js.hazard_family(rate=js.real, normalize=True), "leave normalize out"),
        (lambda: js.cure(logpdf), "needs the @js.family"),
        (lambda: js.cure(js.families.beta), "unbounded support"),
        (lambda: js.cure(js.cure(weibull)), "already has a parameter called cured"),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(attempt, message):
    with pytest.raises(js.FamilyError, match=message):
        attempt()


@pytest.mark.parametrize(
    "use", [lambda f: f.sf(1, **dict.fromkeys(f.domains, 0.5)), lambda f: js.fit(f, [1.0, 2.0])]
)
@pytest.mark.parametrize(
    ("family", "message"),
    [
        (define(lambda x, rate: np.log(rate) - rate * x), r"calls NumPy.*jnp.log\(x\)"),
        (define(lambda x, rate: math.log(rate) - rate * x), "calls NumPy, SciPy or math"),
        (define(lambda x, rate: special.gammaln(rate) - x), "jax.scipy.special.gammaln"),
        (define(lambda x, rate: stats.expon.logpdf(x, scale=1 / rate)), "calls NumPy, SciPy"),
        (define(lambda x, rate: -x if x > 0 else -jnp.inf), "Python `if`.*jnp.where"),
        (define(lambda x, rate: -max(x, rate)), "Python `if`"),
        (define(lambda x, rate: [0.0, -1.0][(x > 1) * 1]), "indexes a list"),
        (define(lambda x, rate: None), "one number for one value, not None"),
        (define(lambda x, rate: (x, rate)), "not a tuple"),
        (define(lambda x, rate: x * jnp.ones(2)), r"not an array of shape \(2,\)"),
        (define(lambda x, rate: len(x) * rate), "fails on single numbers"),
        (define(lambda x, rate: x[0] * rate), "fails on single numbers"),
        (define(logsf=lambda x, rate: -np.abs(rate * x)), "The logsf of logpdf calls NumPy"),
        (define(support=lambda rate: 3), "support must return js.between"),
        (define(support=lambda rate: js.unit if rate > 1 else js.real), "support.*Python `if`"),
        (js.cure(define(lambda x, rate: -np.sqrt(x))), "calls NumPy"),
    ],
)
def test_a_formula_that_cannot_be_traced_is_refused_at_first_use(family, message, use):
    with pytest.raises(js.FamilyError, match=message):
        use(family)


def pick(fault, *formulas):
    """One family holds many faults, chosen by a parameter, so that one program finds them all."""
    return jnp.select([fault == i for i in range(len(formulas))], formulas)


def faulty_logsf(x, fault):
    return pick(fault, -x, -x, -x, -x, -x, -x / 2, jnp.exp(-x), jnp.nan)


@js.family(fault=js.real, logsf=faulty_logsf)
def faulty(x, fault):
    return pick(fault, -2 * x, 1e-4 - x, jnp.exp(-x), jnp.log(x - 1) - x, jnp.nan, -x, -x, -x)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (0, "does not integrate to 1: it integrates to 0.5.*normalize=True"),
        (1, r"it integrates to 1\.0001"),
        (2, "it integrates to infinity. Check that it is a logarithm"),
        (3, "returns NaN at x=.*support=js.between"),
        (4, "returns NaN"),
        (5, "disagrees with its logsf"),
        (6, "disagrees with its logsf.*logarithm"),
        (7, "disagrees with its logsf.*nan"),
    ],
)
def test_a_formula_that_is_no_density_is_refused(fault, message):
    with pytest.raises(js.FamilyError, match=f"At fault={fault}, .* of faulty .*{message}"):
        faulty.sf(1, fault=fault)


def test_a_fit_refuses_a_density_that_lacks_its_constant():
    halved = define(lambda x, rate: logpdf(x, rate) - math.log(2), init={"rate": 1.0})
    with pytest.raises(js.FamilyError, match=r"it integrates to 0\.5"):
        js.fit(halved, [1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: weibull.sf(1, 2, 3), r"by name: weibull.sf\(x, shape=\.\.\., scale=\.\.\.\)"),
        (lambda: weibull.sf(1, shape=2), "takes the parameters shape, scale.*given shape"),
        (lambda: weibull.mean(shape=2, scale=1, rate=1), "was given shape, scale, rate"),
        (lambda: weibull.pdf(1, shape=[2, -1], scale=1), "shape=-1 is outside its domain"),
        (lambda: weibull.pdf(1, shape=2, scale=0), "scale=0 is outside its domain"),
        (lambda: weibull.pdf(1, shape=np.nan, scale=1), "shape=nan is outside its domain"),
    ],
)
def test_wrong_parameters_are_refused(call, message):
    with pytest.raises(js.FamilyError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exponential.quantile([0.5, 50], rate=1), r"lie in \[0, 1\], not 50"),
        (lambda: exponential.sample(2.5, rate=1), "whole number"),
        (lambda: exponential.sample(2, seed=None, rate=1), "seed must be"),
        (lambda: exponential.expected_information(design=3, rate=1), "must be a js.Design"),
    ],
)
def test_wrong_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
