"""One censored Weibull sample with covariates, and its fits, so that the tests share programs."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.families import weibull


@pytest.fixture(scope="session")
def sample():
    generator = np.random.default_rng(1)
    data = {"age": generator.normal(60, 10, 60), "arm": np.arange(60) % 2}
    time = 10 * np.exp(0.3 * data["arm"]) * generator.weibull(1.4, 60)
    limit = generator.exponential(25, 60)
    time, event = np.minimum(time, limit), time <= limit

    def loglik(shape, scale):
        return np.sum(
            event * np.log(shape / time * (time / scale) ** shape) - (time / scale) ** shape
        )

    return SimpleNamespace(time=time, event=event, y=js.Surv(time, event), data=data, loglik=loglik)


@pytest.fixture(scope="session")
def fit(sample):
    return js.fit(weibull, sample.y)


@pytest.fixture(scope="session")
def regression(sample):
    return js.fit(weibull, sample.y, formula="age + arm", data=sample.data)


@pytest.fixture(scope="session")
def clustered(sample):
    return js.fit(weibull, sample.y, cluster=np.arange(60) // 3)


@pytest.fixture(scope="session")
def pairs():
    """Two independent exponentials a row."""

    @js.model(lam=js.positive, mu=js.positive, init={"lam": 1.0, "mu": 1.0})
    def model(row, lam, mu):
        return jnp.log(lam * mu) - lam * row["x"] - mu * row["y"]

    x, y = np.random.default_rng(2).exponential([[1 / 2], [1 / 5]], (2, 40))
    rows = {"x": x, "y": y}
    return SimpleNamespace(model=model, x=x, y=y, rows=rows, fit=js.fit(model, rows))
