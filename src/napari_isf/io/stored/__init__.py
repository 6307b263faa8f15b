"""Our own versioned formats: saved work, its recovery copies, and parameters."""
