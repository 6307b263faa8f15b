"""The open documents and their signals. It knows nothing above it."""
