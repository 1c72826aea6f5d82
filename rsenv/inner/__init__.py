"""Systems that hide a continuous decision."""
