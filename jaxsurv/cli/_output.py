"""What the command prints and draws."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import jaxsurv as js
from jaxsurv.plot._canvas import require_matplotlib
from jaxsurv.results._report import Report


class Output(NamedTuple):
    """Of one family. It has no fit if it could not take the data."""

    label: str
    fit: js.Fit | None
    status: str
    bootstrap: js.Bootstrap | None = None

    @property
    def converged(self) -> bool:
        return self.fit is not None and self.fit._is_maximum


def as_json(outcomes: list[Output]) -> str:
    loose = json.dumps([_record(outcome) for outcome in outcomes])
    strict = json.loads(loose, parse_constant=lambda _: None)  # JSON has no NaN or infinity
    return json.dumps(strict, indent=2)


def as_text(outcomes: list[Output]) -> str:
    parts: list[object] = []
    fits = {outcome.label: outcome.fit for outcome in outcomes if outcome.fit}
    for outcome in outcomes:
        refusal = f"{outcome.label} could not be fitted. {outcome.status}"
        parts += filter(None, [outcome.fit or refusal, outcome.bootstrap])
    if len(fits) > 1 and not any(fit._summary.sampled for fit in fits.values()):
        parts.append(_comparison(fits))
    return "\n\n".join(map(str, parts))


def check_picture(path: Path) -> None:
    """Before any time is spent on fitting."""
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"--plot needs a name that ends in .png, .pdf or .svg, not {path.name}.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to draw {path.name} in.")


def draw(outcomes: list[Output], path: Path) -> None:
    from matplotlib.figure import Figure  # not pyplot, which might open a window

    figure = Figure((9, 7), layout="constrained")
    shown = [outcome for outcome in outcomes if outcome.converged] or outcomes
    js.plot.diagnostics({o.label: o.fit for o in shown if o.fit}, ax=figure.subplots(2, 2))
    figure.savefig(path, dpi=120)


def _comparison(fits: dict[str, js.Fit]) -> Report:
    ranking = js.compare(fits)
    failed = ranking.index[ranking["aic"].isna()]
    shown = ranking.loc[:, :"ad"].drop(columns="aicc").dropna(axis=1, how="all")
    columns = {name: shown[name].round(4 if name == "weight" else 3).tolist() for name in shown}
    notes = [f"Not converged: {', '.join(failed)}."] * (len(failed) > 0)
    return Report("Comparison, the best by AIC first", list(ranking.index), columns, notes)


def _record(outcome: Output) -> dict[str, Any]:
    fit, replicates = outcome.fit, outcome.bootstrap
    criteria = () if fit and fit._summary.sampled else ("aic", "bic")
    record = {
        "family": outcome.label,
        **{name: getattr(fit, name, {}) for name in ("params", "se")},
        **dict.fromkeys(("loglik", "aic", "bic", "n")),
        **{name: getattr(fit, name, None) for name in ("loglik", "n", *criteria)},
        "converged": fit is not None and fit.converged,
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
