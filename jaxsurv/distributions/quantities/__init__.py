"""What is computed from a distribution: quantiles, moments, information and draws."""
