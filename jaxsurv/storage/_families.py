"""Name a family in a file, and find it again. No code is saved, so a user's own is only checked."""

from collections.abc import Callable

import numpy as np

from jaxsurv import families
from jaxsurv._errors import FamilyError
from jaxsurv.distributions._broadcast import packed_over
from jaxsurv.distributions._definition import Definition, Part, describe
from jaxsurv.distributions._distribution import as_columns
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions.quantities import _quantities as derived
from jaxsurv.families._cure import cure
from jaxsurv.families._mixture import mixture
from jaxsurv.families._proportional import proportional_hazards
from jaxsurv.families._shifted import shifted
from jaxsurv.families._zero_inflated import zero_inflated
from jaxsurv.likelihood.models._model import Model, ModelDefinition
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, constrain, contains, real
from jaxsurv.quadrature._axis import from_axis
from jaxsurv.storage._document import Record, numbers_in, numbers_out

_MAKERS: dict[str, Callable[..., Family]] = {
    "cure": cure,
    "mixture": mixture,
    "piecewise_exponential": families.piecewise_exponential,
    "proportional_hazards": proportional_hazards,
    "royston_parmar": families.royston_parmar,
    "shifted": shifted,
    "zero_inflated": zero_inflated,
}
_OPTIONS = {"cuts", "knots", "scale"}  # any other, such as df, could ask for any size
_CATALOGUE = {name: value for name, value in vars(families).items() if isinstance(value, Family)}
_AXIS = np.linspace(-24.01, 24.02, 256)  # the logs of the times at which a density is tried
_PROBES = 12
_NEGLIGIBLE = -100.0  # a log-density below which two ways to write it may well differ


def family_out(definition: Definition | ModelDefinition, estimates: Params) -> Record:
    record = _identity(definition)
    if isinstance(definition, ModelDefinition):
        return record
    if record["kind"] == "made":
        record["parts"] = [
            family_out(p.definition, p.params(estimates)) for p in _parts(definition)
        ]
    if record["kind"] == "own":
        record["probes"] = [_probe(definition, at) for at in _probe_params(definition, estimates)]
    return record


def family_in(record: Record, given: Family | Model | None) -> Family | Model:
    if given is None:
        return _rebuilt(record)
    _check(record, given._definition if isinstance(given, Model) else definition_of(given))
    return given


def is_rebuilt(record: Record) -> bool:
    """Whether the family can be rebuilt from the file alone."""
    return record["kind"] not in ("own", "model") and all(map(is_rebuilt, record.get("parts", ())))


def _identity(definition: Definition | ModelDefinition) -> Record:
    domains = {name: _ends(domain) for name, domain in definition.domains.items()}
    described = {"name": definition.name, "domains": domains}
    if isinstance(definition, ModelDefinition):
        shapes = {name: list(shape) for name, shape in definition.shapes.items()}
        return {"kind": "model", **described, "shapes": shapes}
    if definition.recipe is not None:
        return {"kind": "made", "name": definition.recipe[0], "options": dict(definition.recipe[1])}
    if any(family._definition is definition for family in _CATALOGUE.values()):
        return {"kind": "catalogue", "name": definition.name}
    counts = {"counts": True} if definition.discrete else {}
    return {"kind": "own", **described, "support": _ends(definition.support), **counts}


def _parts(definition: Definition) -> list[Part]:
    bases = (Part(base, {name: name for name in base.domains}) for base in definition.bases)
    return [*definition.parts, *bases]


def _ends(domain: Domain) -> list[float | str]:
    return numbers_out([domain.lower, domain.upper])


def _rebuilt(record: Record) -> Family:
    kind, name = record["kind"], record["name"]
    if kind in ("own", "model"):
        raise FamilyError(
            f"The fit uses {name}, which is your own code and so is not in the file. Pass what "
            "was fitted, as in js.load(path, family=...)."
        )
    if name not in (_MAKERS if kind == "made" else _CATALOGUE):
        raise FamilyError(f"This jaxsurv has no family called {name!r}. Upgrade jaxsurv.")
    if kind == "catalogue":
        return _CATALOGUE[name]
    if unknown := record["options"].keys() - _OPTIONS:
        raise ValueError(f"{name} has the option {min(unknown)!r}")
    return _MAKERS[name](*map(_rebuilt, record["parts"]), **record["options"])


def _check(record: Record, definition: Definition | ModelDefinition) -> None:
    """A user's family may have been renamed or rewritten, if its distribution is the same."""
    problem = f"{definition.name} is not what the fit was saved with"
    current = _identity(definition)
    same_kind = current["kind"] == record["kind"]
    if not same_kind or (current["kind"] != "own" and current["name"] != record["name"]):
        whose = {"own": "your own family ", "model": "the model "}.get(record["kind"], "built-in ")
        raise FamilyError(f"{problem}, which is {whose}{record['name']}.")
    for key in ("options", "domains", "shapes", "support", "counts"):
        if current.get(key) != record.get(key):
            raise FamilyError(f"{problem}: it has {key} {current.get(key)}, not {record.get(key)}.")
    if isinstance(definition, ModelDefinition):
        return
    if record["kind"] == "made":
        if len(_parts(definition)) != len(record["parts"]):
            raise FamilyError(f"{problem}, which has {len(record['parts'])} components.")
        for inner, part in zip(record["parts"], _parts(definition), strict=True):
            _check(inner, part.definition)
    for probe in record.get("probes", ()):
        x, saved = numbers_in(probe["x"]), numbers_in(probe["logpdf"])
        now = _logpdf(definition, x, probe["params"])
        for at in np.flatnonzero(~np.isclose(now, saved, rtol=1e-7, atol=1e-7))[:1]:
            raise FamilyError(
                f"{problem}: at x={x[at]:.6g}, {describe(probe['params'])}, its log-density is "
                f"{now[at]:.9g} and was {saved[at]:.9g}."
            )


def _probe_params(definition: Definition, estimates: Params) -> list[dict[str, float]]:
    """The estimates, and plain values, which stand in for one that failed or has a formula."""
    domains = definition.domains
    plain = {
        name: float(constrain(domains[name], 0.3 + 0.17 * k)) for k, name in enumerate(domains)
    }
    usable = {k: v for k, v in estimates.items() if k in domains and contains(domains[k], v)}
    return [plain | usable, plain] if usable else [plain]


def _probe(definition: Definition, params: Params) -> Record:
    support = definition.support
    x = np.sinh(_AXIS) if support == real else constrain(support, _AXIS)
    x = np.unique(from_axis(support, _AXIS)) if definition.discrete else x
    values = _logpdf(definition, x, params)
    kept = np.flatnonzero(np.isfinite(values) & (values > _NEGLIGIBLE) & contains(support, x))
    kept = kept[np.linspace(0, len(kept) - 1, min(_PROBES, len(kept))).round().astype(int)]
    return {"params": params, "x": numbers_out(x[kept]), "logpdf": numbers_out(values[kept])}


def _logpdf(definition: Definition, x: np.ndarray, params: Params) -> np.ndarray:
    columns = as_columns({name: params[name] for name in definition.domains})
    return packed_over(derived.logpdf, definition, x[None], columns)[0, 0] if len(x) else x
