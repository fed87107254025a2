"""Formulas: exact prices, approximations to Asians, and approximations to exercise boundaries."""
