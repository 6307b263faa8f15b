"""Files. `reading.read` and `export.export` are the only ways in and out. Internal."""
