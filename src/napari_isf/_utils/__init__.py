"""Helpers that every package uses: boxes, memory limits, threads and compiling."""
