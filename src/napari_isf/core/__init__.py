"""The engine: arrays in, labels out. Internal; it imports no other folder."""
