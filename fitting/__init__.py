"""Training of the labeller's network on generated phantoms. It is not installed."""
