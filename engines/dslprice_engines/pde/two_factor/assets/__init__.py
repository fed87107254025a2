"""The grid in the spots of two assets."""
