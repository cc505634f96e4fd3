"""What keeps `hdout monitor` running: its inputs, its outputs and its checkpoint."""
