"""The reader, the writer and the samples. They need no window."""
