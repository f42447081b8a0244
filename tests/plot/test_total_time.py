"""The scaled total time on test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammainc

import jaxsurv as js
from jaxsurv.families import exponential, weibull

X = np.sort(np.random.default_rng(0).weibull(2, 30))


@pytest.mark.parametrize("failures", [30, 18])
def test_the_data_are_the_textbook_sums_and_an_exponential_is_the_diagonal(drawn, failures):
    y = js.Surv(np.minimum(X, X[failures - 1]), np.arange(30) < failures)
    ax = js.plot.ttt(y, [js.fit(exponential, y)])
    totals = (np.cumsum(X) + X * np.arange(30)[::-1])[:failures]
    expected = np.arange(failures + 1) / failures, np.append(0, totals / totals[-1])
    assert_allclose(drawn(ax, "data"), expected)
    assert_allclose(*drawn(ax, "exponential"), atol=1e-8)


def test_a_weibulls_curve_is_an_incomplete_gamma_function(drawn):
    estimate = js.min_distance(weibull, X)
    u, curve = drawn(js.plot.ttt(X, {"by distance": estimate}), "by distance")
    expected = gammainc(1 / estimate.params["shape"], -np.log1p(-u[:-1]))
    assert_allclose(curve[:-1], expected, atol=1e-8)


def test_what_has_no_such_curve_is_refused():
    for y in ([-1, 2, 3], js.Surv([1, 2], [0, 0])):
        with pytest.raises(js.DataError, match="needs failures"):
            js.plot.ttt(y)
    with pytest.raises(ValueError, match="without formulas"):
        js.plot.ttt(X, js.fit(exponential, X, formula={"rate": "z"}, data={"z": np.arange(30) % 2}))
