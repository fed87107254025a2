"""Models of the spot, as frozen values, and the abilities through which engines know them."""
