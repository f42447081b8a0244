"""Every example runs, and finds what it says it does."""

import runpy
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference
import scipy.special
from scipy import stats

import jaxsurv as js

EXAMPLES = reference.ROOT / "examples"

matplotlib.use("agg")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs an example in this process, to share compiled programs, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")

    return run


def assert_near(fit, **truth):
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3 * fit.se[name], name


def test_no_example_is_left_out():
    tested = {name.removeprefix("test_") for name in globals()}
    # That one starts processes, and is run with the tests of sharding.
    assert {path.stem for path in EXAMPLES.glob("*.py")} - tested <= {"multi_process"}


@pytest.mark.thorough
def test_quickstart(run, capsys):
    found = run("quickstart")
    fit, y = found["fit"], found["payments"]
    law = stats.lomax(fit.params["shape"], scale=fit.params["scale"])
    assert fit.loglik == pytest.approx(y.weights @ np.log(law.sf(y.lower) - law.sf(y.upper)))
    assert "replicates, 0 failed" in capsys.readouterr().out


@pytest.mark.thorough
def test_choosing_a_family(run):
    found = run("choosing_a_family")
    shape, _, scale = stats.gamma.fit(found["deaths"], floc=0)
    for method in ("newton", "fisher"):
        assert found[method].params == pytest.approx({"shape": shape, "scale": scale})
    assert found["ranking"].index[0] == "gamma"
    assert_near(found["whole"], shape=1.2, scale=390)


def test_one_step_and_tests(run):
    found = run("one_step_and_tests")
    assert found["moments"].params["theta"] == pytest.approx(found["x"].mean() - 1)
    assert_near(found["improved"], theta=0.75)
    assert_near(found["full"], lam=1, mu=2.8)


def test_generalised_gamma(run):
    found = run("generalised_gamma")
    assert_near(found["fit"], alpha=0.5, beta=3, rate=0.5)
    assert found["lower"] < 0.5 < found["upper"]


def test_insurance_claims(run, tmp_path):
    found = run("insurance_claims")
    assert found["claims"].loglik == pytest.approx(-162.293403)
    assert 1 / found["fit"].params["rate"] == pytest.approx(29720.7708)
    (tmp_path / "bands.csv").write_text("lower,upper,count\n0,1,30\n1,inf,10\n")
    assert run("insurance_claims", "bands.csv")["fit"].params["rate"] == pytest.approx(np.log(4))


@pytest.mark.thorough
def test_resampling_and_em(run):
    assert_near(run("resampling_and_em")["fit"], rate0=3.5, rate1=9.4)


def test_bathtub_hazard(run):
    found = run("bathtub_hazard")
    assert_near(found["fit"], early=0.8, decay=4, wear=0.03)
    assert found["gain"] > 10


def test_regression(run):
    assert_near(run("regression")["fit"], **{"scale:age": -0.012, "scale:C(sex)[T.m]": -0.4})


def test_regression_on_a_file(run):
    found = run("regression", reference.path("data/lung.csv"))
    logliks = found["fit"].loglik, found["wider"].loglik
    assert logliks == pytest.approx((-1140.757024, -1139.462255), abs=1e-6)


def test_neural_hazard(run):
    plain, network, truth = run("neural_hazard")["scores"].values()
    assert (network - plain) / (truth - plain) > 0.9


def test_survival_picture(run, tmp_path):
    plt.close(run("survival_picture", "out.png")["figure"])
    assert plt.imread(tmp_path / "out.png").shape[:2] == (306, 810)


@pytest.mark.thorough
def test_influence(run):
    found = run("influence")
    changes = found["left_out"] - found["estimate"]
    assert np.corrcoef(changes, -found["influence"])[0, 1] > 0.99
    y = js.Surv(found["time"], found["event"])
    robust = js.fit(js.families.weibull, y, information="sandwich").se["shape"]
    assert np.linalg.norm(found["influence"]) == pytest.approx(robust, rel=1e-3)


@pytest.mark.thorough
def test_double_bootstrap(run):
    """The shape is biased upward, so calibration moves its interval down."""
    found = run("double_bootstrap")
    assert np.isfinite(found["shapes"]).all()
    assert np.all(found["calibrated"] < found["percentile"])


def test_shared_frailty(run):
    found = run("shared_frailty")
    assert_near(found["shared"], shape=2, frailty_variance=0.5, **{"scale:load": -0.8})
    assert found["frailty"][6 * found["worst"]] > np.quantile(found["frailty"], 0.8)


def test_illness_death(run):
    found = run("illness_death")
    plt.close("all")
    truth = stats.weibull_min(0.8, scale=6).expect(lambda t: np.exp(-t / 15), ub=5)
    for name in ("competing", "observed"):
        estimate = found[name].probability(5, "relapsed")
        assert abs(estimate.value - truth) < 3 * estimate.se


def test_relative_survival(run):
    assert_near(run("relative_survival")["excess"], shape=1, scale=12)


def test_sampling_weights(run):
    found = run("sampling_weights")
    assert_near(found["fit"], shape=2, scale=60)
    assert found["fit"].se["shape"] > 1.3 * found["counted"].se["shape"]


@pytest.mark.thorough
def test_generators(run):
    found = run("generators")
    ranking, y = found["ranking"], found["y"]
    assert ranking.delta["gamma lomax"] < 4 < ranking.delta["gamma exponential"]
    fit = js.fit(js.families.gamma, js.Surv(y.lower, y.lower == y.upper))
    assert ranking.loglik["gamma exponential"] == pytest.approx(fit.loglik)


@pytest.mark.thorough
def test_new_family_study(run):
    found = run("new_family_study")
    x = np.linspace(1e-6, 30, 300_001)
    survival = np.exp(-((x / 2) ** 1.5))
    survival = 5 * survival / (1 + 4 * survival)
    assert found["mean"] == pytest.approx(np.trapezoid(survival, x), rel=1e-5)
    density = -np.gradient(survival, x)
    entropy = np.trapezoid(scipy.special.entr(np.maximum(density, 0)), x)
    assert found["entropy"] == pytest.approx(entropy, rel=1e-4)
    errors = found["shapes"].set_index(["n", "estimator"]).mse
    assert errors[200, "mle"] < errors[200, "ls"] < errors[100, "ls"]
    ranking = found["ranking"]
    assert ranking.loglik["marshall_olkin"] >= ranking.loglik["weibull"]
