"""A file that asks for too much is refused before the work is done."""

import functools
import json
from pathlib import Path

import pytest

import jaxsurv as js
from jaxsurv.storage import _document

KEPT = Path(__file__).with_name("version_1.json")
WEIBULL = {"kind": "catalogue", "name": "weibull"}


def made(name, *parts, **options):
    return {"kind": "made", "name": name, "options": options, "parts": parts}


def changed(folder, change):
    document = json.loads(KEPT.read_text()) | change
    del document["sha256"]
    document["sha256"] = _document.checksum(document)
    (folder / "fit.json").write_text(json.dumps(document))
    return folder / "fit.json"


NESTED = functools.reduce(lambda inner, _: made("mixture", inner, WEIBULL), range(30), WEIBULL)


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ({"covariance_root": [[1]] * 5001}, "5,000 parameter values"),
        ({"family": made("piecewise_exponential", cuts=[*range(1, 10**4)])}, "10,000 entries"),
        ({"family": made("mixture", *[WEIBULL] * 4000)}, "10,000 entries"),
        ({"family": NESTED}, "50 levels of nesting"),
        ({"family": made("royston_parmar", knots=[k / 100 for k in range(1000)])}, "200 knots"),
        (
            {"family": made("cure", made("piecewise_exponential", cuts=[1] * 201))},
            "200 cuts",
        ),
        ({"covariance_root": [[1], [0] * 5001]}, "5,000 columns"),
        ({"unestimated": [[0] * 5000]}, "5,000 columns"),
        ({"formulas": {str(k): {"text": ""} for k in range(5001)}}, "5,000 formulas"),
        ({"loglik": -(10**400)}, "300 digits"),
        ({"params": {"shape:Intercept": [10**400]}}, "300 digits"),
        ({"covariance_root": [[10**300]]}, "300 digits"),
    ],
)
def test_a_small_file_that_describes_too_much(tmp_path, change, limit):
    with pytest.raises(js.DataError, match=f"fit.json is over .* {limit}"):
        js.load(changed(tmp_path, change))


@pytest.mark.parametrize(
    "change",
    [
        {"family": made("royston_parmar", times=[*range(1, 3000)], df=2000)},
        {"n": -1},
        {"n": "many"},
        {"status": 10**30},
        {"ratios": {"scale": {"kind": "time ratio", "sign": 10**30}}},
    ],
)
def test_what_no_fit_holds_is_refused_at_loading(tmp_path, change):
    with pytest.raises(js.DataError, match=r"damaged.*(option|summary|supported|sign)"):
        js.load(changed(tmp_path, change))


@pytest.mark.parametrize(
    ("what", "family", "prefix", "count"),
    [
        ("knots", made("royston_parmar", knots=[k / 50 for k in range(200)]), "gamma", 200),
        ("cuts", made("piecewise_exponential", cuts=[*range(1, 201)]), "rate", 201),
    ],
)
def test_the_longest_family_loads_and_saves(tmp_path, monkeypatch, what, family, prefix, count):
    params = {f"{prefix}{k}": 1.0 for k in range(count)}
    change = {"family": family, "params": params, "order": list(params), "formulas": {}}
    fit = js.load(changed(tmp_path, change | {"covariance_root": [[0.1]] * count, "ratios": {}}))
    js.save(fit, tmp_path / "again.json")
    assert js.load(tmp_path / "again.json").params == params
    monkeypatch.setitem(_document._LONGEST, what, 199)
    with pytest.raises(js.DataError, match=f"limit of 199 {what}"):
        js.save(fit, tmp_path / "again.json")


@pytest.mark.parametrize("what", _document._MOST)
def test_what_could_not_be_loaded_is_not_saved(tmp_path, monkeypatch, what):
    model, saved = js.multistate({(0, 1): js.load(KEPT)}), tmp_path / "model.json"
    js.save(model, saved)
    monkeypatch.setitem(_document._MOST, what, 0)
    for attempt in (lambda: js.load(saved), lambda: js.save(model, tmp_path / "other.json")):
        with pytest.raises(js.DataError, match=f"limit of 0 {what}"):
            attempt()
    assert list(tmp_path.iterdir()) == [saved]
