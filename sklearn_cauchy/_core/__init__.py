"""What the families of solvers share: a fit's state, IRLS, the loop over targets."""
