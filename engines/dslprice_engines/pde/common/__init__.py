"""What the grids share: exercise boundaries, Greeks, pinned grids, and the kinks and narrow features of amounts."""
