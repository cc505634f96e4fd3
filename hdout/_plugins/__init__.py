"""How methods plug in: their declaration, the hooks, and the registry."""
