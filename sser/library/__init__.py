"""Cell models: their tables, their file format, and the mapping of a circuit onto them."""
