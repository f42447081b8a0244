"""Run the command, and turn whatever goes wrong into one line and an exit status."""

import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxsurv as js
from jaxsurv.cli._columns import observations, regression
from jaxsurv.cli._families import named_families
from jaxsurv.cli._options import READING, parse
from jaxsurv.cli._output import Output, as_json, as_text, check_picture, draw

SUCCESS, NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

# The library's messages advise in Python. This is the same advice in flags.
_ADVICE = {
    rf"\b({'|'.join(READING)})=(?=\S)(?![,.] |[,.]$)": r"--\1=",
    rf"(?<!-)\b({'|'.join(READING)})=": r"--\1",
    r'js\.fit takes missing="drop"': "--drop-missing does",
    r"formula=\{'(\w+)': (['\"])": r"--formula \1=\2",
    r"(--formula .*)\}": r"\1",
}


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            status = _fit(parse(arguments))
        for warning in caught:
            _print("warning", str(warning.message))
        return status
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return SUCCESS
    except OSError as error:
        _print("error", f"{error.filename}: {error.strerror}." if error.filename else str(error))
        return BAD_INPUT
    except (ValueError, ImportError, MemoryError) as error:
        _print("error", str(error))
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


def _fit(options: Namespace) -> int:
    picture = None if options.plot is None else Path(options.plot).expanduser()
    if picture:
        check_picture(picture)
    frame = js.read_table(options.file, **{name: getattr(options, name) for name in READING})
    y, covariates = observations(frame, options), regression(frame, options)
    try:
        js.enable_cache()
    except (OSError, RuntimeError) as error:
        warnings.warn(f"Compiled programs will not be kept: {error}", stacklevel=1)

    families = named_families(options.family or ["weibull"])
    outcomes = [_outcome(*named, y, covariates, options) for named in families.items()]
    if not any(outcome.fit for outcome in outcomes):
        raise ValueError(outcomes[0].status)
    print(as_json(outcomes) if options.json else as_text(outcomes), flush=True)
    if picture:
        draw(outcomes, picture)
    return SUCCESS if all(outcome.converged for outcome in outcomes) else NOT_CONVERGED


def _outcome(
    label: str, family: js.Family, y: js.Surv, covariates: dict[str, Any], options: Namespace
) -> Output:
    try:
        fit = js.fit(family, y, **covariates)
    except js.DataError as error:  # another family may well take these data
        return Output(label, None, str(error))
    except js.FamilyError as error:
        raise js.FamilyError(f"{label}: {error}") from error
    if options.bootstrap is None or not fit.converged:
        return Output(label, fit, fit.status)
    return Output(label, fit, fit.status, js.bootstrap(fit, options.bootstrap, seed=options.seed))


def _print(kind: str, message: str) -> None:
    message = " ".join(message.split())
    for python, flags in _ADVICE.items():
        message = re.sub(python, flags, message)
    print(f"jaxsurv: {kind}: {message}", file=sys.stderr)
