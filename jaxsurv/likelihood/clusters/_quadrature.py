"""Any effect on any terms, by adaptive Gauss-Hermite quadrature (Liu and Pierce, 1994).

With the nodes held still, the gradient of a log-integral is the posterior mean of the scores, and
its Hessian is their covariance plus the posterior mean of the Hessians.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood.clusters._aggregator import (
    ClusterAggregator,
    Integrals,
    Integrand,
    subtracted,
)
from jaxsurv.likelihood.clusters._members import OBSERVED, TRUNCATION
from jaxsurv.likelihood.clusters._sampled import Effects, InterpolatedEffects, ScaledEffects
from jaxsurv.likelihood.predictor._predictor import RowParams
from jaxsurv.likelihood.predictor._sums import summed_hessian
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._autodiff import expand
from jaxsurv.numerics._domains import Domain, constrain, positive, real, unconstrain
from jaxsurv.numerics._jets import pair_places, pairs
from jaxsurv.numerics._logspace import replaced, softmax, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._hermite import (
    FEWEST_NODES,
    MOST_NODES,
    Nodes,
    centred,
    more_nodes,
    skewed_nodes,
    standard_nodes,
)

_FEW_POINTS = 2**14
_ERROR, _ERROR_EACH = 2e-8, 2e-11  # allowed in the log-likelihood, and more for each member


@dataclass(frozen=True)
class ByQuadrature(ClusterAggregator):
    order: int = FEWEST_NODES

    def integrals(self, integrand: Integrand, anchor: Array | None, order: int) -> Integrals:
        xp, members, nodes = namespace(integrand.position), integrand.members, _nodes(integrand)
        observed, before = members.weights > 0, integrand._replace(position=anchor)
        if anchor is not None:
            both = zip(_nodes(before), nodes, strict=True)
            nodes = Nodes(*(xp.where(observed, *each) for each in both))
        links = integrand.likelihood.predictor.varying
        varying = {**links, **_link(integrand)}
        packed = _terms_at(integrand, nodes.z, varying, order)
        sd, unit = integrand.sd
        prior = expand(
            lambda at: self.effect.log_density(nodes.z, at["sd"]),
            {"sd": sd + xp.zeros((1, 1))},
            {"sd": real},
            order,
        )
        logs = nodes.log_weights + prior[0] + members.totals([each[0] for each in packed])
        chances, top = _chances(logs), logs.max(axis=0)
        values, spreads = unfloored(top + xp.log(xp.exp(logs - top).sum(axis=0))), members.weights
        if anchor is not None:  # the chances are then the anchor's, and the scores do not move them
            chances = xp.where(observed, _chances_at(before, nodes), chances)
            values = xp.where(observed, unfloored(_mean(chances, logs)), values)
            spreads = xp.minimum(spreads, 0.0)
        inside = 0.0
        if self.recurrent:
            inside = _mean(chances, subtracted(members, [each[0] for each in packed]))
        if not order:
            return Integrals(values, inside)

        # The sd moves one link, by z. So its derivatives are that link's, times z.
        names, z = [*links, self.effect.name], unit * nodes.z
        places = np.array([*range(len(links)), list(varying).index(self.effect.link)])
        scores = members.gradients([[each[1 + k] for k in places] for each in packed], names)
        by_sd = z * scores[:, -1] + unit * prior[1]
        scores = xp.concatenate([scores[:, :-1], by_sd[:, None]], axis=1)
        gradients = _mean(chances[:, None], scores)
        if order == 1:
            return Integrals(values, inside, gradients)

        apart = xp.where(chances[:, None] > 0, scores - gradients, 0.0)
        hessian = (((chances * spreads)[:, None] * apart) @ apart.mT).sum(axis=0)
        counted = chances * members.weights
        corner = np.diag(np.arange(len(hessian)) == len(hessian) - 1)
        hessian += corner * unit**2 * _mean(counted, prior[2]).sum()
        i, j = pairs(len(names))
        entries = 1 + len(varying) + pair_places(len(varying))[places[i], places[j]]
        powers = (i == len(links)) * 1 + (j == len(links))
        for block, slots, each in zip(members.blocks, members.slots, packed, strict=True):
            moments = [(counted * z**power)[:, slots] * block.weights for power in range(3)]
            each = replaced(each, moments[0] == 0, 0.0)
            both = zip(powers, entries, strict=True)
            second = xp.stack([xp.einsum("nt,nt->t", moments[p], each[e]) for p, e in both])
            hessian += summed_hessian(block.design, second[:, None], names)[0]
        return Integrals(values, inside, gradients, hessian)

    def posterior(self, integrand: Integrand) -> Array:
        nodes = _nodes(integrand)
        chances, effects = _chances_at(integrand, nodes), integrand.sd[0] * nodes.z
        effects = self.effect.value(effects)
        mean = _mean(chances, effects)
        return np.array([mean, np.sqrt(_mean(chances, (effects - mean) ** 2))])

    def sampled(self, likelihood: Likelihood, inputs: Inputs, position: np.ndarray) -> Effects:
        def table(integrand: Integrand) -> np.ndarray:
            nodes = _nodes(integrand)
            chances = _chances_at(integrand, nodes)
            return np.array([np.cumsum(chances, axis=0) - chances / 2, nodes.z])[TRUNCATION]

        sd = self.effect.sd(position, inputs.constants)[0]
        if not self.effect.is_frailty and (self.recurrent or np.all(inputs.weights >= 0)):
            normal, scales = scipy.special.ndtri, np.full(len(self._orders(inputs)), sd)
            return ScaledEffects.of(normal, lambda tail: -normal(tail), real, scales)
        finest = inputs._replace(orders=np.full(len(self._orders(inputs)), MOST_NODES))
        chances, z = self.by_cluster(table, likelihood, finest, position).mT
        return InterpolatedEffects(self.effect, chances, sd * z)

    def orders(
        self, likelihood: Likelihood, inputs: Inputs, positions: Sequence[np.ndarray]
    ) -> np.ndarray | None:
        """A large cluster's integrand is nearly normal, so the many rows need only a few nodes."""

        def logs(integrand: Integrand) -> np.ndarray:
            values, members = self.integrals(integrand, None, 0).values, integrand.members
            sizes = members.totals([1.0 * (block.weights > 0) for block in members.blocks])
            both = values[OBSERVED] - values[TRUNCATION], sizes[OBSERVED]
            return members.weights[OBSERVED] * np.array(both)

        def evaluated(orders: np.ndarray, at: np.ndarray) -> np.ndarray:
            return self.by_cluster(logs, likelihood, inputs._replace(orders=orders), at)

        orders = self._orders(inputs).copy()
        for at in positions:
            (coarse, sizes), short = evaluated(orders, at), np.full(len(orders), True)
            allowed = _ERROR / len(orders) + _ERROR_EACH * sizes
            fine = coarse.copy()
            while short.any():
                fine[short] = evaluated(more_nodes(orders) * short, at)[0]
                errors = np.nan_to_num(abs(fine - coarse), nan=0.0)
                short &= (errors > allowed) & (orders < MOST_NODES) & (errors.sum() > allowed.sum())
                orders[short], coarse[short] = more_nodes(orders[short]), fine[short]
        if np.array_equal(orders, self._orders(inputs)):
            return None
        # Each order takes a pass of its own, which few rows are not worth.
        few = inputs.weights.size * orders.max() <= _FEW_POINTS
        return np.full_like(orders, orders.max()) if few else orders

    @quiet
    def link_information(self, likelihood: Likelihood, inputs: Inputs, at: np.ndarray) -> float:
        """The mean square of a row's score in the link that has the effect."""
        integrand = next(self._integrands(likelihood, inputs, at))
        packed = _terms_at(integrand, 0 * integrand.members.weights[None], _link(integrand), 1)
        return float(np.mean(np.hstack([each[1, 0] for each in packed]) ** 2))


def _link(integrand: Integrand) -> dict[str, Domain]:
    """The parameter that the effect moves, with its domain."""
    link = integrand.likelihood.aggregator.effect.link
    return {link: integrand.likelihood.predictor.definition.domains.get(link, positive)}


def _nodes(integrand: Integrand) -> Nodes:
    likelihood, _, position, members = integrand
    xp, effect, sd = namespace(position), likelihood.aggregator.effect, integrand.sd[0]

    def expansion(z: Array) -> Array:
        terms = members.totals(_terms_at(integrand, z[None], _link(integrand), 2))[:, 0]
        prior = expand(lambda at: effect.log_density(at["z"], sd), {"z": z}, {"z": real}, 2)
        return prior + xp.stack([terms[0], sd * terms[1], sd**2 * terms[2]])

    order = more_nodes(members.order) if likelihood.quadrature.finer else members.order
    rule = skewed_nodes(order) if effect.is_frailty else standard_nodes(order)
    return centred(rule, expansion, xp.where(sd < 0, -1.0, 1.0) * xp.ones_like(members.weights))


def _terms_at(
    integrand: Integrand, z: Array, varying: Mapping[str, Domain], order: int
) -> list[Array]:
    """For each block its floored terms, packed, by node and term."""
    likelihood, inputs, position, members = integrand
    xp, [(link, domain)] = namespace(position), _link(integrand).items()
    shifts, floor, packed = integrand.sd[0] * z, precision(xp).floor, []
    for block, slots in zip(members.blocks, members.slots, strict=True):
        plain = likelihood.predictor.of_terms(position[None], inputs.constants, block).columns
        if link in plain:
            columns = {k: x if x.size == 1 else xp.tile(x, (len(z), 1)) for k, x in plain.items()}
            moved = constrain(domain, unconstrain(domain, plain[link].T) + shifts[:, slots])
            params = RowParams({**columns, link: moved.reshape(-1, 1)}, len(z), True, varying)
            [terms] = likelihood.terms.expanded(inputs, params, [block], order)
        else:  # a frailty only multiplies the hazard, so the family is evaluated once for all nodes
            params = RowParams({**plain, link: xp.exp(shifts[:, slots]).T}, 1, True, varying)
            [terms] = likelihood.terms.expanded(inputs, params, [block], order)
            terms = terms.reshape(-1, block.size, len(z)).mT
        # Where a spell's start is impossible so is its end, and the two must not cancel.
        impossible = xp.where(block.is_truncation, 0.0, floor)
        flat = (np.arange(len(terms)) == 0)[:, None, None] * impossible
        packed.append(replaced(terms, ~(abs(terms[0]) < -floor), flat))
    return packed


def _chances_at(integrand: Integrand, nodes: Nodes) -> Array:
    """Of each node, given the terms in its slot."""
    packed = _terms_at(integrand, nodes.z, _link(integrand), 0)
    prior = integrand.likelihood.aggregator.effect.log_density(nodes.z, integrand.sd[0])
    return _chances(nodes.log_weights + prior + integrand.members.totals([x[0] for x in packed]))


def _chances(logs: Array) -> Array:
    """A negligible chance becomes 0, so that an overflow at its node cannot spoil a mean."""
    chances = softmax(logs.T).T
    return namespace(logs).where(chances > 1e-30, chances, 0.0)


def _mean(chances: Array, values: Array) -> Array:
    return namespace(values).where(chances != 0, chances * values, 0.0).sum(axis=0)
