"""Domains, log-space arithmetic, quadrature and root finding. No statistics."""
