"""The stages from a formula to a design matrix: syntax, covariates, expressions and coding."""
