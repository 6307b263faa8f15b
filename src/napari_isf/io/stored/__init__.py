"""Our own versioned formats: saved work, parameters, and the record in exports."""
