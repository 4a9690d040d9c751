"""Everything that runs ngspice: characterisation and transistor-level validation."""
