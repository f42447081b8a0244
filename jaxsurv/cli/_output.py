"""What the command prints and draws."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import jaxsurv as js
from jaxsurv.plot._canvas import require_matplotlib
from jaxsurv.results._report import Report, Reported


class Outcome(NamedTuple):
    """Of one family. It has no fit if it could not take the data."""

    label: str
    fit: js.Fit | None
    status: str
    bootstrap: js.Bootstrap | None = None

    @property
    def converged(self) -> bool:
        return self.fit is not None and self.fit.converged


class _Comparison(Reported):
    def __init__(self, table: Any) -> None:
        self._table = table

    def _report(self) -> Report:
        table, failed = self._table, self._table.index[~self._table["converged"]]
        shown = table.drop(columns=["aicc", "converged", "status"]).dropna(axis=1, how="all")
        columns = {name: shown[name].round(4 if name == "weight" else 3).tolist() for name in shown}
        notes = [f"Not converged: {', '.join(failed)}."] * (len(failed) > 0)
        return Report("Comparison, the best by AIC first", list(table.index), columns, notes)


def as_json(outcomes: list[Outcome]) -> str:
    return json.dumps([_strict(_record(outcome)) for outcome in outcomes], indent=2)


def as_text(outcomes: list[Outcome]) -> str:
    parts: list[Any] = []
    fits = {outcome.label: outcome.fit for outcome in outcomes if outcome.fit}
    for outcome in outcomes:
        refusal = f"{outcome.label} could not be fitted. {outcome.status}"
        parts += filter(None, [outcome.fit or refusal, outcome.bootstrap])
    if len(fits) > 1:
        parts.append(_Comparison(js.compare(fits)))
    return "\n\n".join(map(str, parts))


def check_picture(path: Path) -> None:
    """Before any time is spent on fitting."""
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot needs a name that ends in .png, .pdf or .svg, not {path.name}.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to draw {path.name} in.")


def draw(outcomes: list[Outcome], path: Path) -> None:
    from matplotlib.figure import Figure  # not pyplot, which might open a window

    figure = Figure((9, 7), layout="constrained")
    shown = [outcome for outcome in outcomes if outcome.converged] or outcomes
    js.plot.diagnostics({o.label: o.fit for o in shown if o.fit}, ax=figure.subplots(2, 2))
    figure.savefig(path, dpi=120)


def _record(outcome: Outcome) -> dict[str, Any]:
    fit, replicates = outcome.fit, outcome.bootstrap
    record = {
        "family": outcome.label,
        **{name: getattr(fit, name, {}) for name in ("params", "se")},
        **{name: getattr(fit, name, None) for name in ("loglik", "aic", "bic", "n")},
        "converged": outcome.converged,
        "status": outcome.status,
    }
    if replicates is not None:
        record["bootstrap"] = {
            "replicates": len(replicates.converged),
            "failed": replicates.failed,
            "se": replicates.se,
            "bias": replicates.bias,
            "confint": replicates.confint(),
        }
    return record


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _strict(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return [_strict(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
