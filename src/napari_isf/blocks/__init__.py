"""Volumes larger than memory, in seamless blocks on dask. Internal."""
