"""Domains, log-space arithmetic, derivatives, linear algebra, roots and compiled programs."""
