"""The three docks. Each builds its controllers and panels, and wires them."""
