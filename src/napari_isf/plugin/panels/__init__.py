"""The parts of the dock widget. They show the workspace and call on it."""
