"""Pictures of marginal predictions, and of fits with a background hazard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js

weibull, exponential = js.families.weibull, js.families.exponential
ROWS = {"x": np.linspace(-1, 1, 60)}
TIMES = np.exp(ROWS["x"]) * np.random.default_rng(0).weibull(2, 60)


@pytest.fixture(scope="module")
def fit():
    return js.fit(weibull, TIMES, formula="x", data=ROWS)


def test_marginal_curves(fit, drawn):
    shape, intercept, slope = fit.params.values()
    law = stats.weibull_min(shape, scale=np.exp(intercept + slope * ROWS["x"])[:, None])
    marginal = {"everyone": fit.marginal(ROWS)}
    t, survival = drawn(js.plot.survival(marginal), "everyone")
    assert_allclose(survival, law.sf(t).mean(axis=0))
    t, hazard = drawn(js.plot.hazard(marginal), "everyone")
    assert_allclose(hazard, law.pdf(t).sum(axis=0) / law.sf(t).sum(axis=0))
    t, height = drawn(js.plot.weibull_probability(marginal), "everyone")
    assert_allclose(height, np.log(-np.log(law.sf(t).mean(axis=0))), atol=1e-9)
    with pytest.raises(ValueError, match=r"fit.marginal\(data\)"):
        js.plot.hazard(fit, data=ROWS, average=True)


def test_marginal_incidence(fit, drawn):
    model = js.multistate({("new", "worn"): fit}).marginal(ROWS)
    ax = js.plot.incidence(model, times=[0, 1, 2])
    assert_allclose(drawn(ax, "worn")[1], fit.cdf([0, 1, 2], data=ROWS).value.mean(axis=0), 1e-7)
    assert ax.get_ylabel() == "marginal cumulative incidence"


def test_a_background_shows_on_the_axis_or_in_the_legend():
    excess, plain = (js.fit(exponential, TIMES, background=b) for b in (np.full(60, 0.1), None))
    assert js.plot.survival(excess, times=[0, 1]).get_ylabel() == "relative survival"
    assert js.plot.hazard(excess, times=[0, 1]).get_ylabel() == "excess hazard"
    ax = js.plot.survival({"a": excess, "b": plain})
    assert ax.get_ylabel() == "survival"
    assert {"a (relative)", "b"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    model = js.multistate({(0, 1): excess})
    assert js.plot.incidence(model, times=[0, 1]).get_ylabel() == "net cumulative incidence"
    assert "excess hazard alone" in str(model.probability(1, 1))


def test_the_panels_draw_the_marginal_itself(fit, drawn):
    shape, intercept, slope = fit.params.values()
    law = stats.weibull_min(shape, scale=np.exp(intercept + slope * ROWS["x"])[:, None])
    marginal = fit.marginal(ROWS)
    for draw, expected in [(js.plot.cdf, law.cdf), (js.plot.density, law.pdf)]:
        t, height = drawn(draw(marginal), "marginal weibull")
        assert_allclose(height, expected(t).mean(axis=0), atol=1e-12)
    assert len(js.plot.diagnostics([marginal, js.fit(weibull, TIMES)]).axes) == 4
    with pytest.raises(ValueError, match="apart"):
        js.plot.qq([marginal, fit])
    with pytest.raises(ValueError, match="no coefficients"):
        js.plot.coefficients(marginal)
    with pytest.raises(ValueError, match="drop data="):
        js.plot.survival(marginal, data=ROWS)
