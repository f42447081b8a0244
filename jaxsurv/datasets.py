"""Three small published tables."""

import numpy as np

from jaxsurv.data._surv import Surv

__all__ = ["aml", "claims", "grouped_payments"]


def aml() -> Surv:
    """Remission times in weeks of 12 patients with acute myelogenous leukaemia, 4 censored.

    The group on maintenance chemotherapy, as printed in Wellner's solutions to problem set 10
    of Statistics 581 (2002). That table has one more event at 31 than R's `survival::aml`.
    """
    return Surv.parse("9, 13, 13+, 18, 23, 28+, 31, 31, 34, 45+, 48, 161+")


def claims() -> np.ndarray:
    """Twenty workers' compensation medical claims, in dollars.

    Data Set B of Klugman, Panjer and Willmot, *Loss Models*.
    """
    small = [27, 82, 115, 126, 155, 161, 243, 294, 340, 384, 457, 680, 855, 877, 974]
    return np.array([*small, 1193, 1340, 1884, 2558, 15743], dtype=np.float64)


def grouped_payments() -> Surv:
    """227 general liability payments, in dollars, counted in seven bands.

    Data Set C of Klugman, Panjer and Willmot, *Loss Models*.
    """
    bounds = [0, 7_500, 17_500, 32_500, 67_500, 125_000, 300_000, np.inf]
    return Surv.interval(bounds[:-1], bounds[1:], weights=[99, 42, 29, 28, 17, 9, 3])
