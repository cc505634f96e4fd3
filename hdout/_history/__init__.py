"""One table of a plant's history: which rows to learn from, which to judge, and their labels."""
