"""Finite differences: one factor, two factors, and Večeř's equation for Asians."""
