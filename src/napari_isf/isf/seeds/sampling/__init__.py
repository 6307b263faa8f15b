"""Seed sampling. Each sampler returns distinct lattice points in the mask."""
