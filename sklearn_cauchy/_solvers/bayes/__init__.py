"""The posterior mean under heavy-tailed priors on the coefficients and on the noise."""
