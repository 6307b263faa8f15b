"""What is drawn on the canvas, as the state changes."""
