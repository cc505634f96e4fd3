"""Which rows to fit, and which to set aside."""
