"""Which rows count: the screen, and the rows that lie far out in X."""
