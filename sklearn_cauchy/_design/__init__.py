"""X as the solvers see it: standardised columns of a dense, sparse or operator form."""
