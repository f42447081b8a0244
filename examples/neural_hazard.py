"""A small network gives each row a Weibull's parameters, and optax trains it on censored times."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxsurv as js
from jaxsurv.families import weibull

random = np.random.default_rng(0)


def truth(x):
    return {"shape": np.exp(0.6 + 0.4 * x[:, 1]), "scale": np.exp(np.sin(3 * x[:, 0]))}


def simulate(count):
    x = random.uniform(-1, 1, (count, 2))
    lives = truth(x)["scale"] * random.weibull(truth(x)["shape"])
    ends = random.exponential(4, count)
    return x, js.Surv(np.minimum(lives, ends), lives < ends)


def network(weights, x):
    out = jnp.tanh(x @ weights["in"] + weights["bias"]) @ weights["out"] + weights["level"]
    return {"shape": jnp.exp(out[:, 0]), "scale": jnp.exp(out[:, 1])}


(x, y), (new_x, new_y) = simulate(2000), simulate(2000)
loglik = js.loglik(weibull, y)  # a JAX function of the parameters, here one pair for each row
optimiser = optax.adamw(0.02, weight_decay=0.01)


@jax.jit
def step(weights, state):
    gradient = jax.grad(lambda weights: -loglik(network(weights, x)) / len(y))(weights)
    updates, state = optimiser.update(gradient, state, weights)
    return optax.apply_updates(weights, updates), state


shapes = {"in": (2, 16), "bias": (16,), "out": (16, 2), "level": (2,)}
weights = {name: jnp.asarray(random.normal(0, 0.2, shape)) for name, shape in shapes.items()}
state = optimiser.init(weights)
for _ in range(600):
    weights, state = step(weights, state)

held_out = js.loglik(weibull, new_y)
scores = {
    "one Weibull": held_out(js.fit(weibull, y).params),
    "the network": held_out(network(weights, new_x)),
    "the truth": held_out(truth(new_x)),
}
print("Log-likelihood a row, on new data:")
for name, score in scores.items():
    print(f"  {name:14}{score / len(new_y):8.3f}")
