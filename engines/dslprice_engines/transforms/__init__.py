"""Prices by inverting a transform: Fourier's in the spot, and Laplace's in time."""
