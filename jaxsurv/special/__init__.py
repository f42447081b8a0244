"""Special functions as in SciPy, which JAX can differentiate in every argument, to any order.

NumPy input gives NumPy float64, and JAX input gives a JAX array. Inside a family's formula, their
logarithms stay right where their values would underflow or overflow.
"""

from jaxsurv.special._functions import betainc, gammainc, gammaincc, iv, kv, stdtr

__all__ = ["betainc", "gammainc", "gammaincc", "iv", "kv", "stdtr"]
