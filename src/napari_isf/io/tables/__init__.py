"""Tables and other text files: seeds, label names, and measurements."""
