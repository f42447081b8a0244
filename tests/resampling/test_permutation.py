import itertools
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js

TENTHS = [1, 2, 3, 3, 4, 7, 6]
GROUPS = np.array(list("abacbcc"))


def test_the_bilirubin_data():
    rows = reference.frame("data/bilirubin.txt", sep=r"\s+")
    test = js.permutation_test(np.log(rows.meas), rows.pers, 99_999)
    assert test.statistic == pytest.approx(3.66978, abs=5e-6)
    assert test.p_value == pytest.approx(0.0391, abs=0.002)
    assert test.p_value == (1 + np.sum(test.samples >= test.statistic - 1e-9)) / 100_000
    few = js.permutation_test(np.log(rows.meas), rows.pers, 50)
    assert_allclose(few.samples, test.samples[:50], rtol=1e-13)


@pytest.mark.parametrize(("offset", "unit"), [(0, 0.1), (1e5, 0.1), (0, 1e-200)])
def test_few_permutations_are_all_tried_and_ties_survive_rounding(offset, unit):
    def between(labels):
        parts = [[x for x, g in zip(TENTHS, labels, strict=True) if g == own] for own in "abc"]
        return sum(Fraction(sum(part) ** 2, len(part)) for part in parts)

    sharings = set(itertools.permutations(GROUPS))
    hits = sum(between(labels) >= between(GROUPS) for labels in sharings)
    test = js.permutation_test(offset + unit * np.array(TENTHS), GROUPS)
    assert (len(test.samples), test.p_value) == (210, hits / 210)
    assert test.name.startswith("Exact")


def test_groups_with_no_spread_within():
    test = js.permutation_test([0.1, 0.7, 0.1, 0.3, 0.7, 0.3, 0.3], GROUPS)
    assert (test.statistic, test.p_value) == (np.inf, 2 / 210)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_a_statistic_of_ones_own_matches_scipy(alternative):
    values, groups = np.array(TENTHS) / 10, np.array(list("xyxyxyx"))

    def gap(values, groups):
        return jnp.mean(values[groups == "x"]) - jnp.mean(values[groups == "y"])

    ours = js.permutation_test(values, groups, statistic=gap, alternative=alternative)
    samples = np.array(TENTHS[::2]), np.array(TENTHS[1::2])
    theirs = stats.permutation_test(samples, lambda x, _: x.sum(), alternative=alternative)
    assert ours.p_value == pytest.approx(theirs.pvalue)


def test_random_orders_are_uniform():
    def first_three(values, _):
        return values[:3] @ jnp.array([100, 10, 1])

    test = js.permutation_test(np.arange(8), np.arange(8), 33_600, statistic=first_three)
    counts = np.unique(test.samples, return_counts=True)[1]
    assert len(counts) == 336
    assert stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize(
    ("values", "groups", "options", "message"),
    [
        ([1, 2, 3], "aaa", {}, "one label only"),
        ([1, 2, 3], "abc", {}, "label of its own"),
        ([1, 1, 1], "aab", {}, "different values"),
        ([1, np.nan, 3], "aab", {}, "row 1"),
        ([1, 2, 3], "aab", {"statistic": "t"}, "or a function"),
        ([1, 2, 3], "aab", {"statistic": lambda x, _: x}, "one number"),
        ([1, 2, 3], "aab", {"statistic": lambda x, _: jnp.log(x[2] - x[1])}, "NaN for"),
    ],
)
def test_refusals(values, groups, options, message):
    with pytest.raises(ValueError, match=message):
        js.permutation_test(values, list(groups), **options)
