"""Damaged files, wrong families, and formulas that are more than formulas."""

import json
import os
from pathlib import Path

import jax.numpy as jnp
import pytest

import jaxsurv as js
from jaxsurv.storage._document import checksum
from jaxsurv.storage._families import family_in, family_out
from jaxsurv.storage._vetting import TRANSFORMS, vet

KEPT = Path(__file__).with_name("version_1.json")


def forged(tmp_path, change):
    """The kept file with a change, and a checksum to match."""
    document = json.loads(KEPT.read_text())
    del document["sha256"]
    change(document)
    path = tmp_path / "fit.json"
    path.write_text(json.dumps(document | {"sha256": checksum(document)}))
    return path


def own(slope=1.0, domain=js.positive):
    return js.family(rate=domain)(lambda x, rate: jnp.log(slope * rate) - slope * rate * x)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: b"", "not JSON"),
        (lambda text: text[: len(text) // 2], "not JSON"),
        (lambda text: b"\x80\x04\x95" + text, "not JSON"),
        (lambda text: b"[1, 2]", "not a fit that js.save wrote"),
        (lambda text: text.replace(b'"n": 120', b'"n": 128'), "does not match its checksum"),
        (lambda text: text.replace(b'"version": 1', b'"version": 2'), "newer.*Upgrade"),
        (lambda text: text.replace(b'"version": 1', b'"version": "1"'), "damaged"),
    ],
)
def test_damage_is_named(tmp_path, damage, message):
    (tmp_path / "fit.json").write_bytes(damage(KEPT.read_bytes()))
    with pytest.raises(js.DataError, match=f"fit.json.*{message}"):
        js.load(tmp_path / "fit.json")


def test_spacing_line_ends_and_the_order_of_keys_do_not_matter(tmp_path):
    text = json.dumps(json.loads(KEPT.read_text()), indent=4, sort_keys=True)
    (tmp_path / "fit.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert repr(js.load(tmp_path / "fit.json")) == repr(js.load(KEPT))


@pytest.mark.parametrize(
    "change",
    [
        lambda document: document.pop("params"),
        lambda document: document["order"].pop(),
        lambda document: document["covariance_root"].pop(),
        lambda document: document["formulas"]["scale"].update(text="log(age"),
        lambda document: document.update(family=3),
    ],
)
def test_a_wrong_structure_is_damage(tmp_path, change):
    with pytest.raises(js.DataError, match="damaged"):
        js.load(forged(tmp_path, change))


@pytest.mark.parametrize(
    "formula",
    [
        "open('made', 'w')",
        "I(open('made', 'w').write('x'))",
        "I(open('made', 'w').close()) ~ age",
        "age ~ age",
        "np.save('made', age)",
        "I(age.to_csv('made'))",
        "I(age.__class__)",
        "I([x for x in age])",
        "I(lambda: 0)",
        "I(f'{age}')",
        "log(**age)",
        "log(open)",
        "scale(age, _state=age)",
        "scale(age, '\"')",
        'scale(age, "\'")',
        "log(`it's`)",
        "np",
        "I(age + 9 ** 9 ** 9)",
        "I([0] * 10 ** 12)",
    ],
)
def test_a_formula_in_a_file_is_never_run(tmp_path, monkeypatch, formula):
    monkeypatch.chdir(tmp_path)
    edit = {"text": formula, "variables": ["age", "it's"]}
    with pytest.raises(js.DataError, match="not allowed in a saved fit"):
        js.load(forged(tmp_path, lambda document: document["formulas"]["scale"].update(edit)))
    assert os.listdir() == ["fit.json"]


def test_a_family_is_looked_up_only_among_the_built_in_ones(tmp_path):
    path = forged(tmp_path, lambda document: document["family"].update(name="__loader__"))
    with pytest.raises(js.FamilyError, match="no family called"):
        js.load(path)


def test_the_manual_lists_every_allowed_transform():
    page = (Path(__file__).parents[2] / "docs" / "saving.md").read_text()
    for name in TRANSFORMS:
        vet(f"{name}(age)", ["age"])
        assert f"`{name}`" in page


def test_an_own_family_must_be_passed_and_must_be_the_same_law():
    family = js.cure(own())
    record = json.loads(json.dumps(family_out(family._definition, {"rate": 0.02})))
    rewritten = js.cure(js.family(rate=js.positive)(lambda x, rate: -x * rate - jnp.log(1 / rate)))
    assert family_in(record, rewritten) is rewritten
    wrong = {
        "your own code": None,
        "its log-density is": js.cure(own(slope=1.0001)),
        "has domains": js.cure(own(domain=js.unit)),
        "which is your own family": js.cure(js.families.exponential),
        "which is built-in cure": own(),
        "Expected a family": "weibull",
    }
    for message, given in wrong.items():
        with pytest.raises(js.FamilyError, match=message):
            family_in(record, given)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        js.save(js.load(KEPT), tmp_path / "fit.json")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fit.json": "old"}


def test_wrong_arguments_to_save(tmp_path):
    with pytest.raises(ValueError, match=r"js.save\(fit, path\)"):
        js.save(tmp_path / "fit.json", js.load(KEPT))
    with pytest.raises(FileNotFoundError, match="no folder"):
        js.save(js.load(KEPT), tmp_path / "absent" / "fit.json")
