"""Mathematics that several of the built-in methods have in common."""
