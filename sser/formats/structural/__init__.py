"""Hierarchical netlists: the description that the Verilog and BLIF parsers give, and its elaborator."""
