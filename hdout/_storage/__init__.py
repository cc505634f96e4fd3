"""Files that survive a crash and never run code."""
