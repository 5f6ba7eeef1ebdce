"""Whether a fit is worse than a plain one, and what then follows."""
