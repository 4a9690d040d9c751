"""The circuit as the user wrote it: a levelised graph in flat arrays."""
