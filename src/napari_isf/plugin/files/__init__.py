"""Opening images, and saving, reopening and recovering work."""
