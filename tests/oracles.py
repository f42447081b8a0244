"""Formulas derived by hand, against which the package's automatic ones are checked.

Nothing here imports JAX or jaxsurv. Parameters come in their declared order, and scores and
Hessians are sums over the rows.
"""

import mpmath as mp
import numpy as np
from scipy.special import digamma, gamma, gammaln, polygamma


def gamma_score(x, shape, scale):
    n = len(x)
    return np.array(
        [np.log(x / scale).sum() - n * digamma(shape), x.sum() / scale**2 - n * shape / scale]
    )


def gamma_hessian(x, shape, scale):
    n = len(x)
    corner = (n * shape * scale - 2 * x.sum()) / scale**3
    return np.array([[-n * polygamma(1, shape), -n / scale], [-n / scale, corner]])


def gamma_information(shape, scale):
    return np.array([[polygamma(1, shape), 1 / scale], [1 / scale, shape / scale**2]])


def gamma_variances(n, shape, scale):
    """Of the two estimates, from the inverse of the information."""
    trigamma = polygamma(1, shape)
    return np.array([shape, scale**2 * trigamma]) / (n * (shape * trigamma - 1))


def gamma_profile(x, shape):
    """The log-likelihood at the best scale for this shape, which is mean / shape."""
    mean_log = np.log(x).mean()
    return len(x) * (
        shape * np.log(shape / x.mean()) - shape - gammaln(shape) + (shape - 1) * mean_log
    )


def censored_gamma(x, event, shape, scale):
    """Stacy's at beta = 1, carried from the rate to the scale."""
    value, score, hessian = censored_stacy(x, event, shape, 1.0, 1 / scale)
    jacobian = np.array([[1, 0], [0, 0], [0, -(scale**-2)]])
    bend = np.diag([0, 2 * score[2] / scale**3])
    return value, score @ jacobian, jacobian.T @ hessian @ jacobian + bend


def grouped_exponential(lower, upper, counts, rate):
    """The log-likelihood, score and Hessian of counts in bands."""
    upper = np.minimum(upper, 1e3 / rate)  # spares inf * 0
    chance, slope, bend = (
        (-lower) ** k * np.exp(-rate * lower) - (-upper) ** k * np.exp(-rate * upper)
        for k in range(3)
    )
    return (
        np.array([np.log(chance), slope / chance, bend / chance - (slope / chance) ** 2]) @ counts
    )


def stacy_loglik(x, alpha, beta, rate):
    z = np.log(rate * x)
    return np.sum(np.log(beta * rate) - gammaln(alpha) + (alpha * beta - 1) * z - np.exp(beta * z))


def stacy_score(x, alpha, beta, rate):
    z, s = np.log(rate * x), (rate * x) ** beta
    rows = [beta * z - digamma(alpha), 1 / beta + (alpha - s) * z, beta * (alpha - s) / rate]
    return np.sum(rows, axis=1)


def stacy_hessian(x, alpha, beta, rate):
    n, z, s = len(x), np.log(rate * x), (rate * x) ** beta
    return _symmetric(
        -n * polygamma(1, alpha),
        z.sum(),
        n * beta / rate,
        -n / beta**2 - np.sum(s * z**2),
        np.sum(alpha - s - beta * s * z) / rate,
        -beta * np.sum(alpha + (beta - 1) * s) / rate**2,
    )


def stacy_information(alpha, beta, rate):
    """Minus the mean of the Hessian, with (rate x) ** beta a gamma variable."""
    next_digamma = digamma(alpha + 1)
    return _symmetric(
        polygamma(1, alpha),
        -digamma(alpha) / beta,
        -beta / rate,
        (1 + alpha * (polygamma(1, alpha + 1) + next_digamma**2)) / beta**2,
        alpha * next_digamma / rate,
        alpha * (beta / rate) ** 2,
    )


def censored_stacy(x, event, alpha, beta, rate):
    """The log-likelihood, score and Hessian of right-censored rows."""
    seen = (x[event], alpha, beta, rate)
    value, score, hessian = stacy_loglik(*seen), stacy_score(*seen), stacy_hessian(*seen)
    for time in x[~event]:
        z, s = np.log(rate * time), (rate * time) ** beta
        log_tail, gradient, curvature = _log_upper_gamma(alpha, s)
        jacobian = np.array([[1, 0, 0], [0, s * z, s * beta / rate]])  # of (alpha, s)
        bend = s * _symmetric(0, 0, 0, z**2, (1 + beta * z) / rate, beta * (beta - 1) / rate**2)
        value += log_tail - gammaln(alpha)
        score += gradient @ jacobian - [digamma(alpha), 0, 0]
        hessian += jacobian.T @ curvature @ jacobian + gradient[1] * bend
        hessian[0, 0] -= polygamma(1, alpha)
    return value, score, hessian


def stacy_profile(x, beta):
    """The best alpha and rate for complete data at this beta, and the log-likelihood there.

    Here alpha solves the score equation of beta, so the curve passes through the maximum but is
    below the true profile elsewhere.
    """
    powers, logs = x**beta, np.log(x)
    alpha = 1 / (beta * (powers @ logs / powers.sum() - logs.mean()))
    return alpha, stacy_rate(x, alpha, beta), stacy_without_rate(x, alpha, beta)


def stacy_rate(x, alpha, beta):
    """The root of the rate's score equation."""
    return (np.mean(x**beta) / alpha) ** (-1 / beta)


def stacy_without_rate(x, alpha, beta):
    """The log-likelihood of complete data at `stacy_rate`."""
    spent = alpha * np.log(alpha / np.mean(x**beta)) - alpha
    return len(x) * (np.log(beta) - gammaln(alpha) + spent + (alpha * beta - 1) * np.log(x).mean())


def stacy_moment(k, alpha, beta, rate):
    return gamma(alpha + k / beta) / (rate**k * gamma(alpha))


def stacy_variance(alpha, beta, rate):
    return stacy_moment(2, alpha, beta, rate) - stacy_moment(1, alpha, beta, rate) ** 2


def stacy_hazard(x, alpha, beta, rate):
    s = (rate * x) ** beta
    return (
        beta * rate * (rate * x) ** (alpha * beta - 1) * float(mp.exp(-s) / mp.gammainc(alpha, s))
    )


def stacy_censoring_rate(share, alpha, beta, rate):
    """The rate of the Weibull censoring time, of shape beta, that censors this share."""
    return rate * ((1 - share) ** (-1 / alpha) - 1) ** (1 / beta)


def _log_upper_gamma(a, s):
    """log Γ(a, s), with its gradient and Hessian in (a, s)."""
    with mp.workdps(20):
        a, s = mp.mpf(a), mp.mpf(s)

        def moment(k):  # of log(t), under t ** (a - 1) exp(s - t) beyond s
            return mp.quad(lambda u: mp.log(s + u) ** k * (s + u) ** (a - 1) * mp.exp(-u), cuts)

        cuts, tail = [0, min(s, 1) / 2, 1, 10, 100], mp.gammainc(a, s) * mp.exp(s)
        mean, square, hazard = moment(1) / tail, moment(2) / tail, s ** (a - 1) / tail
        mixed = hazard * (mean - mp.log(s))
        hessian = [[square - mean**2, mixed], [mixed, -hazard * (hazard + (a - 1) / s - 1)]]
        return float(mp.log(tail) - s), np.array([mean, -hazard], float), np.array(hessian, float)


def _symmetric(aa, ab, ac, bb, bc, cc):
    return np.array([[aa, ab, ac], [ab, bb, bc], [ac, bc, cc]], dtype=float)
