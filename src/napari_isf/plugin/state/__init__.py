"""The open documents and their signals. It imports nothing above it."""
