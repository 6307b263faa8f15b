"""The controls of each step."""
