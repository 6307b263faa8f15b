"""Running, growing, saving and exporting, off the GUI thread."""
