"""From a reference, or from rows that have been watched, to what counts as normal."""
