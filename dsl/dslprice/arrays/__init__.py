"""`price_arrays`: one trade's text with its names bound to arrays."""
