"""From a checked matrix to a calibrated model, and from a batch to its scores."""
