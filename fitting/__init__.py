"""Fits the labeller's scorer on generated phantoms. It is not installed."""
