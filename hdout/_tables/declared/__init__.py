"""Text formats that say what they are in their first line, and are read by their specifications."""
