"""Rows of covariates, and formulas fitted to them, saved and loaded."""

import json

import numpy as np
import pandas as pd

from jaxsurv.data._formulas._encoding import encode, read_frame, variables_of
from jaxsurv.storage._formulas import encodings_in, encodings_out

generator = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "age": generator.uniform(45, 75, 40),
        "x": generator.normal(size=40),
        "dose mg": generator.gamma(3, 1, 40),
        "grade": generator.integers(1, 4, 40),
        "smokes": generator.random(40) < 0.5,
        "site": pd.Series(generator.choice(["n", "s"], 40), dtype=object),
        "arm": pd.Categorical(generator.choice(["x", "ü", "b"], 40), ["x", "ü", "b"], ordered=True),
    }
)


def fitted(formula, data):
    return encode(formula, read_frame(data, variables_of(formula, data)))


def reloaded(encoding, types=True):
    record = json.loads(json.dumps(encodings_out({"p": encoding}), allow_nan=False))
    if not types:
        del record["p"]["types"], record["p"]["orders"]
    return encodings_in(record)["p"]


def every_form(formula, data):
    encoding, _ = fitted(formula, data)
    return encoding, reloaded(encoding), reloaded(encoding, types=False)
