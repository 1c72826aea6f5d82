"""Questions: what is asked of the systems."""
