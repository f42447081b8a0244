"""The code that a message suggests is taken from that message, and run."""

import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from designs import fitted

import jaxsurv as js

generator = np.random.default_rng(0)
ward = np.arange(60) % 10
risk = np.exp(generator.normal(size=10))[ward]
DATA = pd.DataFrame(
    {
        "time": generator.exponential(1 / risk),
        "count": generator.poisson(3 * risk),
        "event": generator.random(60) < 0.8,
        "age": generator.uniform(40, 80, 60),
        "x": ["a", "b", "c"] * 20,
        "alk.phos": generator.uniform(1, 2, 60),
        "ward": ward,
    }
)
WEIBULL, POISSON, EXPONENTIAL = js.families.weibull, js.families.poisson, js.families.exponential
NAMES = {
    **{"js": js, "np": np, "jnp": jnp, "weibull": WEIBULL, "data": DATA, "DATA": DATA},
    **{"time": DATA.time, "event": DATA.event, "status": 1 + DATA.event, "y": js.Surv(DATA.time)},
    **{"POISSON": POISSON, "EXPONENTIAL": EXPONENTIAL, "knots": [1, 20, 400], "fitted": fitted},
    "start": np.array(["2024-01-01"], "M8[D]"),
    "end": np.array(["2024-03-01"], "M8[D]"),
}


def suggested(mistake, pattern, **names):
    with pytest.raises((ValueError, TypeError)) as caught:
        eval(mistake, NAMES | names)
    return re.search(pattern, str(caught.value))[1]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("family", "column", "parameter", "term", "option"),
    [
        (POISSON, "count", None, "(1|ward)", "random"),
        (POISSON, "count", None, "frailty(ward)", "random"),
        (POISSON, "count", None, "cluster(ward)", "cluster"),
        (WEIBULL, "time", None, "frailty(ward)", "frailty"),
        (WEIBULL, "time", "shape", "(1 | ward)", "random"),
        (js.families.lognormal, "time", None, "(1 || ward)", "random"),
        (js.proportional_hazards(WEIBULL), "time", None, "(1|ward)", "random"),
    ],
)
def test_clusters_in_a_formula(family, column, parameter, term, option):
    names = {"family": family, "y": DATA[column]}
    call = "js.fit(family, y, data=data, formula={!r}, {})".format
    wrong, right = ({parameter: text} if parameter else text for text in (f"age + {term}", "age"))
    hint = suggested(call(wrong, ""), rf'({option}=({{.*?}}|"\w+"))', **names)
    assert eval(call(right, hint), NAMES | names).converged


@pytest.mark.parametrize(
    "family", [each for each in vars(js.families).values() if isinstance(each, js.Family)]
)
def test_hints_name_a_parameter_of_the_family(family):
    for name in family.domains:
        mistake = f"js.fit(family, y, data=data, formula={{{name!r}: 'age + (1|ward)'}})"
        assert eval(suggested(mistake, "random=({.*})", family=family)) == {name: "ward"}
    hint = suggested("js.fit(family, y, data=data)", "formula=({.*})", family=family)
    assert eval(hint).keys() <= family.domains.keys()


@pytest.mark.parametrize(
    ("term", "pattern", "repaired", "expected"),
    [
        ("factor(ward)", r"write (\w+)\(", "{}(ward)", ward == 9),
        ("as.factor(ward)", r"write (\w+)\(", "{}(ward)", ward == 9),
        ("as.numeric(x)", r"write x(.*)\.$", "I(ward{})", ward),
        ("relevel(x, 'b')", r"write (.*)\.$", "{}", DATA.x == "c"),
        ("ns(age, 3)", r"write (\w+)\(", "{}(age, 3)", None),
        ("sqrt(age)", r"write (\S+)\(", "{}(age)", DATA.age**0.5),
        ("ifelse(event, age, 0)", r"write (\S+)\(", "{}(event, age, 0)", DATA.event * DATA.age),
        ("pmin(age, 60)", r"write (\S+)\(", "{}(age, 60)", DATA.age.clip(upper=60)),
        ("pmax(age, 60)", r"write (\S+)\(", "{}(age, 60)", DATA.age.clip(lower=60)),
        ("bs(ward, knots=c(1, 2))", r"write (.*)\.$", "bs(ward, knots={})", None),
        ("I(event == TRUE)", r"write (\w+)", "I(event == {})", DATA.event),
        ("I(event == FALSE)", r"write (\w+)", "I(event == {})", ~DATA.event),
        ("I(ward %% 3)", r"write (.*)\.$", "I(ward {} 3)", ward % 3),
        ("I(ward %/% 3)", r"write (.*)\.$", "I(ward {} 3)", ward // 3),
        ("I(x %in% c('a', 'b'))", r"write (.*)\.$", "I({})", DATA.x != "c"),
        ("log(age, 10)", r"Write (.*)\.$", "{}", np.log10(DATA.age)),
        ("log(age, base=2)", r"Write (.*)\.$", "{}", np.log2(DATA.age)),
        ("log(age, time)", r"Write (.*)\.$", "{}", np.log(DATA.age) / np.log(DATA.time)),
        ("log(alk.phos)", "(`.*`)", "log({})", np.log(DATA["alk.phos"])),
        ("age:offset(time)", r"as in (.*)$", "{}", None),
        ("time ~ age", r'such as "(.*)"', "{}", None),
    ],
)
def test_terms_from_r(term, pattern, repaired, expected):
    hint = suggested(f"fitted({term!r}, data)", pattern)
    rows = DATA.assign(sex=DATA.event, x=DATA.age if "(-x)" in hint else DATA.x)
    design = fitted(repaired.format(hint), rows)[1]
    if expected is not None:
        np.testing.assert_allclose(design[:, -1], expected, rtol=1e-14)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.thorough)


@pytest.mark.parametrize(
    ("mistake", "pattern", "repaired"),
    [
        ("js.Surv(end - start)", r"as in (.*)\.$", "js.Surv({})"),
        ("js.Surv(time, status)", r"pass (event=.*)\.$", "js.Surv(time, {})"),
        ("js.Surv(time, censored=status)", r"pass (censored=.*)\.$", "js.Surv(time, {})"),
        ("js.Surv(time, data.x)", r"example (event=.*)\.$", "js.Surv(time, {})"),
        ("js.Surv(['9', '13+'])", r'such as (".*")', "js.Surv.parse({})"),
        ("js.Surv.parse('9 and 13')", r': (".*")', "js.Surv.parse({})"),
        ("js.kaplan_meier((time, event))", r"as (js.*)\.$", "js.kaplan_meier({})"),
        ("js.kaplan_meier(data)", r"as in (.*)\.$", "js.kaplan_meier({})"),
        ("js.families.royston_parmar()", r"as in (.*)\.$", "js.families.{}"),
        ("js.families.royston_parmar(y)", r"write (.*)\.$", "js.families.{}"),
        ("js.families.royston_parmar(knots)", r"Pass (.*), or", "js.families.royston_parmar({})"),
        ("js.families.royston_parmar(knots)", r"or (\S+) to", "js.families.royston_parmar({})"),
        ("js.mixture(weibull)", r"as in (.*)\.$", "{}"),
        ("js.Design(censoring=weibull)", r"as in (.*)\.$", "js.{}"),
        ("js.array(3, js.real)", r"Write (.*), not", "{}"),
        ("js.family()(lambda x: x)", r"as in @(.*)\.$", "{}(lambda x, shape, scale: -x)"),
        ("js.family(a=1)(lambda x, a: x)", r"as in @(.*)\.$", "{}(lambda x, shape, scale: -x)"),
        slow("js.fit('weibull', y)", r"such as (\S+),", "js.fit({}, y)"),
        slow("js.fit(weibull, y, design=3)", r"such as (.*), not", "js.fit(weibull, y, design={})"),
        slow(
            "js.fit(POISSON, data['count'], data=data)",
            r"such as (.*)\.$",
            "js.fit(POISSON, data['count'], data=data, {})",
        ),
        slow(
            "js.fit(POISSON, data['count'], data=data.assign(id=data.ward), frailty='id')",
            r"Use (.*)\.$",
            "js.fit(POISSON, data['count'], data=data.assign(id=data.ward), {})",
        ),
        slow(
            "js.fit(weibull, y, data=data.assign(id=data.ward), random='id')",
            r"as in (.*)\.$",
            "js.fit(weibull, y, data=data.assign(id=data.ward), {})",
        ),
        slow(
            "js.fit(js.mixture(EXPONENTIAL, EXPONENTIAL), y, data=data, formula='age')",
            r"as in (.*)\.$",
            "js.fit(js.mixture(EXPONENTIAL, EXPONENTIAL), y, data=data, {})",
        ),
        slow(
            "js.fit(weibull, y, formula='age', data=data.assign(age=data.age.where(event)))",
            r'(missing="\w+")',
            "js.fit(weibull, y, formula='age', data=data.assign(age=data.age.where(event)), {})",
        ),
        slow(
            "js.wald_test(js.fit(weibull, y), {})",
            r"as in (.*)\.$",
            "js.wald_test(js.fit(weibull, y), {})",
        ),
        slow(
            "js.bootstrap_statistic(lambda x: x[x > 0].mean(), time, 10)",
            r"as in (jnp.*?0\))",
            "js.bootstrap_statistic(lambda x: {}, time, 10)",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
def test_calls(mistake, pattern, repaired):
    eval(repaired.format(suggested(mistake, pattern)), NAMES)
