"""One likelihood, made of four parts.

The predictor turns a position into each row's parameters, and the terms turn those into each row's
log-likelihood. The aggregator gathers rows into independent units, and the weights count them.
"""
