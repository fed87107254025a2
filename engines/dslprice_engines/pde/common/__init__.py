"""What the one- and two-factor grids share."""
