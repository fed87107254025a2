"""Spread the work over cores or a Dask cluster, with the same digits everywhere. `dispatch` is the way in."""
