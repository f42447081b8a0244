"""A censored row's likelihood contribution: as observed, or as an E-step completes it."""

from jaxsurv.data._terms import Block, Kind
from jaxsurv.distributions._distribution import Blend, Distribution
from jaxsurv.distributions.quantities._plan import QuadraturePlan, expected_log_density
from jaxsurv.numerics._arrays import Array, broadcast, namespace, possibly
from jaxsurv.numerics._logspace import floored, log_add, softmax, unfloored

# The brackets keep these names apart from every parameter's.
BACKGROUND = "(background)"  # in a design: a known hazard, which adds to the family's
FRAILTY = "(frailty)"  # among the parameters: a factor on the family's hazard


def observed(distribution: Distribution, block: Block) -> Array:
    if block.kind == Kind.EXACT and BACKGROUND in block.design:
        # The background's own survival has no parameter in it, and is left out.
        other = floored(
            distribution.xp.log(block.design[BACKGROUND]) + distribution.logsf(*block.ends)
        )
        return unfloored(log_add(floored(distribution.logpdf(*block.ends)), other))
    if block.kind == Kind.EXACT:
        return distribution.logpdf(*block.ends)
    if block.kind == Kind.RIGHT:
        return unfloored(distribution.logsf(*block.ends))
    return unfloored(distribution.logmass(*block.ends))


def completed(before: QuadraturePlan, now: Distribution, block: Block) -> Array:
    """The expectation of the complete-data term, under the distribution `before`."""
    if isinstance(before.distribution, Blend) and isinstance(now, Blend):
        value = expectation(joint(before.distribution, block), joint(now, block))
    elif block.kind == Kind.EXACT:
        return observed(now, block)
    else:
        value = expected_log_density(before, now, *block.ends)
    if block.kind == Kind.EXACT or not possibly(block.is_truncation):
        return value
    # Completed data are still truncated, so a truncation term is subtracted as it stands.
    return now.xp.where(block.is_truncation, observed(now, block), value)


def joint(blend: Blend, block: Block) -> Array:
    """Along a last axis, the floored log-probability of each branch and the term together."""
    both = zip(blend.log_shares, blend.branches, strict=True)
    terms = [floored(share + observed(branch, block)) for share, branch in both]
    return blend.xp.stack(broadcast(*terms), axis=-1)


def expectation(log_weights: Array, values: Array) -> Array:
    """The weighted mean of floored values. One of negligible weight is left out, however low."""
    chances = softmax(log_weights)
    return namespace(values).where(chances > 1e-30, chances * values, 0.0).sum(axis=-1)
