"""One offline page about a replay or a batch of samples."""
