"""Seed sampling, and the updates that move or drop seeds in each iteration."""
