"""Two further docks: comparing settings, and finding the sky."""
