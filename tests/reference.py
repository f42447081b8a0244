"""Other people's data, read in place. A test that needs them is skipped where they are absent."""

from pathlib import Path

import pandas as pd
import pytest

import jaxsurv as js

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = ROOT.parent / "shared" / "reference"


def path(name):
    if not REFERENCE.is_dir():
        pytest.skip("the reference data are not beside this checkout, in ../shared/reference")
    return REFERENCE / name


def frame(name, **options):
    return pd.read_csv(path(name), **options)


def guinea_pigs():
    return frame("data/guinea_pigs.txt", sep=";")


def lifetimes(name, unit=1.0):
    """One data set of the lifetime corpus, with all times multiplied by `unit`."""
    rows = frame(f"lifetimes/{name}")
    lower, upper, entry, cutoff = (rows[c] * unit for c in ("lower", "upper", "entry", "cutoff"))
    return js.Surv.interval(lower, upper, entry=entry, cutoff=cutoff, weights=rows.weight)
