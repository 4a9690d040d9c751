"""The vectorless engine: signal probabilities in the place of input vectors, and one path for each strike."""
