"""The bundled tables, against figures that follow from the printed ones."""

import numpy as np
import pytest
from scipy import stats

import jaxsurv as js


def test_aml():
    y = js.datasets.aml()
    assert y.lower[y.lower == y.upper].tolist() == [9, 13, 18, 23, 31, 31, 34, 48]
    assert y.lower[y.upper == np.inf].tolist() == [13, 28, 45, 161]


def test_claims():
    x = js.datasets.claims()
    assert (len(x), x.mean()) == (20, pytest.approx(1424.4))
    loglik = stats.gamma.logpdf(x, 0.55615780, scale=2561.14363).sum()
    assert loglik == pytest.approx(-162.293403, abs=1e-6)
    x[:] = 0
    assert js.datasets.claims().all()


def test_grouped_payments():
    y = js.datasets.grouped_payments()
    chances = np.exp(-y.lower / 29720.7708) - np.exp(-y.upper / 29720.7708)
    assert (y.weights.sum(), chances.sum()) == (227, pytest.approx(1))
    assert y.weights @ np.log(chances) == pytest.approx(-406.026734, abs=1e-6)
