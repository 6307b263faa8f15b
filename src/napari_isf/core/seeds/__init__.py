"""The seeds: where they start, and how each iteration moves or drops them."""
