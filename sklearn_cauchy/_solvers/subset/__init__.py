"""Best subset search under a heavy-tailed likelihood."""
