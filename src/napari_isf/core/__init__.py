"""The engine: arrays in, labels out. Internal; it imports only `support`."""
