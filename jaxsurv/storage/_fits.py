"""A fit, to and from JSON."""

import numpy as np

from jaxsurv.data._formulas._limits import Budget
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._estimates import Estimates
from jaxsurv.fitting._ratios import Ratio
from jaxsurv.fitting._result import Fit, Summary
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.likelihood.clusters._population import population
from jaxsurv.likelihood.clusters._predicted import ClusterEffects
from jaxsurv.likelihood.models._model import Model
from jaxsurv.likelihood.predictor._constraints import declared
from jaxsurv.likelihood.predictor._coordinates import Parameter
from jaxsurv.likelihood.predictor._predictor import coefficient_names
from jaxsurv.numerics._domains import positive, real
from jaxsurv.storage._document import Record, numbers_in, numbers_out
from jaxsurv.storage._families import family_in, family_out
from jaxsurv.storage._formulas import encodings_in, encodings_out
from jaxsurv.storage._labels import label_in, label_out
from jaxsurv.storage._sources import source_in, source_out


def fit_out(fit: Fit) -> Record:
    fitted, summary, estimates = fit._estimates, fit._summary, fit.params
    body = {
        "family": family_out(fitted.family_definition, estimates),
        "status": fit.status,
        "loglik": numbers_out(fit.loglik),
        "n": fit.n,
        "df": numbers_out(summary.df),
        "iterations": int(fit.iterations),
        "data": summary.data,
        "method": summary.method,
        "params": {name: numbers_out(value) for name, value in estimates.items()},
        "order": list(estimates),
        "fixed": [parameter.name for parameter in fitted.parameters if not parameter.free],
        **source_out(fitted.source, fitted.root),
        "formulas": encodings_out(fitted.encodings),
        "ratios": {name: ratio._asdict() for name, ratio in summary.ratios.items()},
    }
    if effects := fitted.effects:
        body["clusters"] = {
            "parameter": effects._effect.parameter,
            "labels": [label_out("cluster", label) for label in effects.clusters.tolist()],
            **{name: numbers_out(getattr(effects, name)) for name in ("value", "se")},
        }
    extras = {"edge": list(summary.edge), "sampling_weights": summary.sampled}
    extras["background"] = fitted.is_excess
    return body | {key: value for key, value in extras.items() if value}


def version_of(fit: Fit) -> int:
    """The oldest format that holds it, so that older releases read all that they can."""
    offsets = any(each.formula.offsets for each in fit._estimates.encodings.values())
    return 2 if offsets or fit._estimates.effects or fit._summary.sampled else 1


def fit_in(document: Record, given: Family | Model | None, budget: Budget) -> Fit:
    _check_summary(document)
    family = family_in(document["family"], given)
    encodings = encodings_in(document["formulas"], budget)
    known = {p.name: p for p in declared(family._definition) if p.name not in encodings}
    for name, encoding in encodings.items():
        known |= {each: Parameter(each, real) for each in coefficient_names(name, encoding)}
    definition, effects = family._definition, None
    if "clusters" in document:
        effects = _effects_in(document["clusters"])
        effect = effects._effect
        if effect.parameter not in (None, *family.domains) or document["order"][-1] != effect.name:
            raise ValueError(f"its effect is not one of {family.name}")
        known[effect.name] = Parameter(effect.name, positive)
        definition = population(definition, effect)
    if sorted(known) != sorted(document["order"]):
        raise ValueError(f"its parameters are not those of {family.name}")
    fixed = set(document["fixed"])
    parameters = tuple(known[name]._replace(free=name not in fixed) for name in document["order"])
    pieces = [numbers_in(document["params"][p.name]).reshape(p.size) for p in parameters]
    values = np.concatenate(pieces)
    source, root = source_in(document, values)
    ratios = {name: Ratio(**ratio) for name, ratio in document["ratios"].items()}
    edge = tuple(document.get("edge", ()))
    # A file without that key may still say so in words.
    excess = bool(document.get("background")) or "of the excess hazard" in document["method"]
    estimates = Estimates(
        definition, parameters, values, root, source, encodings, effects, is_excess=excess
    )
    described = document["data"], document["method"], float(document["df"])
    return Fit(
        family,
        status=document["status"],
        loglik=float(document["loglik"]),
        n=document["n"],
        iterations=document["iterations"],
        _estimates=estimates,
        _summary=Summary(*described, ratios, edge, bool(document.get("sampling_weights"))),
        _source=None,
    )


def _check_summary(document: Record) -> None:
    """These are first used when the fit is printed, which is too late to blame the file."""
    ratios = document["ratios"].values()
    texts = [*(document[key] for key in ("status", "data", "method")), *(r["kind"] for r in ratios)]
    if not all(isinstance(text, str) for text in texts) or not document["n"] > 0:
        raise ValueError("its summary is not that of a fit")
    if any(ratio.get("sign", 1) not in (-1, 1) for ratio in ratios):
        raise ValueError("the sign of a ratio is neither 1 nor -1")


def _effects_in(record: Record) -> ClusterEffects:
    labels = np.array([*map(label_in, record["labels"])], dtype=object)
    value, se = (numbers_in(record[name]).reshape(labels.shape) for name in ("value", "se"))
    return ClusterEffects(labels, value, se, Effect(record["parameter"]))
