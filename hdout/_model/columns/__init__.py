"""What each column is: its kind, its unit, its gaps and its bad cells."""
