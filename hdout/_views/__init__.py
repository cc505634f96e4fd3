"""Short views of results, as text and as HTML for a notebook."""
