"""The weighted myriad, and what Cauchy random projections need of it."""
