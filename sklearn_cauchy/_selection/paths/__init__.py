"""Which lam or size: grids, folds, and the choice among the fits."""
