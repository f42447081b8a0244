"""Rows of covariates: their design matrices, and the distribution of a unit drawn from them."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import check_weights, named_or_given, numbers
from jaxsurv.data._containers import collected
from jaxsurv.data._formulas._encoding import read_frame
from jaxsurv.data._surv import shared_index
from jaxsurv.distributions._definition import Definition, Member, Part, Read
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.distributions.compound._average import Average, Members
from jaxsurv.fitting._estimates import Estimates
from jaxsurv.likelihood.predictor._predictor import coefficient_names, offset_of
from jaxsurv.numerics._arrays import Array, broadcast, constant, constants
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, constrain, real, unconstrain
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._logspace import Scaled
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import is_fixed

_MEANING = "A weight is in proportion to the chance of drawing its row."
ALREADY_MARGINAL = "Marginal predictions are for the rows that marginal() was given: drop data=."


def designs_of(estimates: Estimates, data: Any) -> tuple[Params, int]:
    """The design matrix of each parameter that has a formula, and the number of rows."""
    if not estimates.definition.has_distribution:
        raise ValueError("A model has no survival curve to predict from. Use derive().")
    if estimates.is_marginal and data is not None:
        raise ValueError(ALREADY_MARGINAL)
    if not estimates.encodings:
        return {}, 1 if data is None else len(read_frame(data, ()))
    if data is None and estimates.variables:
        variables = ", ".join(estimates.variables)
        raise DataError(f"A regression predicts for given rows: pass data= with {variables}.")
    data = {"": [0]} if data is None else collected(data)
    designs = {name: encoding.matrix(data) for name, encoding in estimates.encodings.items()}
    offsets = {offset_of(name): each.offset(data) for name, each in estimates.encodings.items()}
    designs |= {name: offset for name, offset in offsets.items() if offset is not None}
    # A formula that reads only single values has one row, which holds for all.
    rows = next((len(design) for design in designs.values() if len(design) != 1), 1)
    if any(len(design) != rows for design in designs.values()):
        read_frame(data, estimates.variables)  # which refuses columns of unequal length
    return {name: np.broadcast_to(x, (rows, x.shape[1])) for name, x in designs.items()}, rows


def shares_of(weights: Any, data: Any, rows: int) -> np.ndarray:
    """The chance of drawing each row."""
    if data is None or not rows:
        raise DataError("marginal() needs at least one row of covariates to draw a unit from.")
    shared_index(data=data, weights=weights)
    given = np.ones(rows) if weights is None else numbers("weights", named_or_given(weights, data))
    if rows == 1 and isinstance(weights, str):  # the covariates may all be single values
        check_weights(np.atleast_1d(given), _MEANING)
        return np.ones(1)
    if given.shape != (rows,):
        raise DataError(f"There are {given.size} weights for {rows} rows. Give one for each row.")
    check_weights(given, _MEANING)
    given = given / given.max()
    return given / given.sum()


def distinct_rows(designs: list[np.ndarray], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each kind, and the kind of each row."""
    table = np.hstack([np.zeros((rows, 1)), *designs])
    _, first, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return first, kinds.ravel()


def marginal_of(estimates: Estimates, data: Any, weights: Any) -> Estimates:
    """The same estimates, as those of a family whose parameters are the coefficients."""
    data = collected(data)
    designs, rows = designs_of(estimates, data)
    shares = shares_of(weights, data, rows)
    first, kinds = distinct_rows(list(designs.values()), rows)
    shares = np.bincount(kinds, shares)
    designs = {name: design[first[shares > 0]] for name, design in designs.items()}
    base, log_shares = estimates.definition, np.log(shares[shares > 0])
    names = {name: coefficient_names(name, each) for name, each in estimates.encodings.items()}

    def members(whole: Params, meshed: bool) -> Members:
        params, links = constants(whole), {}
        for name, domain in base.domains.items():
            if name in designs:
                link = _product(designs[name], [whole[each] for each in names[name]])
                link = link + np.reshape(designs.get(offset_of(name), 0.0), (-1, 1, 1))
            else:
                link = unconstrain(domain, whole[name])
            links[name] = link + estimates.shifts.get(name, 0.0)
            if name in designs or name in estimates.shifts:
                params[name] = constrain(domain, constant(links[name]))
        params = {name: params[name] for name in base.domains}
        return Members(base, params, links, log_shares, meshed)

    def distribution(whole: Params, _: Quadrature) -> Distribution:
        return _Drawn(base, members(whole, False))

    def mean(read: Read, whole: Params, *points: Array) -> Scaled:
        return members(whole, True).sum(read, *points).total

    domains = {name: domain for name, domain in base.domains.items() if name not in designs}
    domains |= {each: real for coefficients in names.values() for each in coefficients}
    definition = Definition(
        base.name,
        domains,
        distribution,
        parts=(Part(base, {}),),
        has_atom=base.has_atom,
        trusted=True,  # the fit has checked its family
        average=mean,
        size=len(log_shares) * base.size,
    )
    return dataclasses.replace(
        estimates, definition=definition, encodings={}, effects=None, shifts={}, is_marginal=True
    )


def _product(design: np.ndarray, coefficients: list[Array]) -> Array:
    """By row of the design, and by row of the coefficients."""
    if not coefficients:
        return np.zeros((1, 1, 1))
    vectors = np.concatenate(broadcast(*coefficients), axis=1)
    if isinstance(vectors, Jet):
        return Jet((design @ vectors.packed.swapaxes(1, 2))[..., None], vectors.size)
    return (design @ vectors.T)[..., None]


class _Drawn(Average):
    def __init__(self, base: Definition, members: Members) -> None:
        self.members, self.support = members, members.blocks[0][1].distribution.support
        if not is_fixed(self.support):
            self.support = Domain(self._extreme(0), self._extreme(1))
        super().__init__(base)

    def mean(self, read: Read, *points: Array) -> Scaled:
        return self.members.sum(read, *points).total

    @functools.cached_property
    def ends(self) -> tuple[Array, Array]:
        """The axis is held still. Its ends move with those of the members that lie outermost."""
        if is_fixed(self.support):
            return super().ends
        return self._moving_end(0, self.support.lower), self._moving_end(1, self.support.upper)

    def _extreme(self, side: int) -> np.ndarray:
        ends = [
            broadcast(constant(each.distribution.ends[side]), *each.params.values())[0]
            for _, each in self.members.blocks
        ]
        return (np.min, np.max)[side](np.reshape(np.vstack(ends), (-1, self.members.rows, 1)), 0)

    def _moving_end(self, side: int, extreme: np.ndarray) -> Array:
        def share(member: Member, extreme: np.ndarray) -> Scaled:
            outermost = member.distribution.ends[side] == extreme
            return Scaled(np.where(outermost, 0.0, precision(np).floor), 1.0)

        def end(member: Member, extreme: np.ndarray) -> Scaled:
            return share(member, extreme)._replace(value=member.distribution.ends[side])

        return self.mean(end, extreme).over(self.mean(share, extreme)).value
