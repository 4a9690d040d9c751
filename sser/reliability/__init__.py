"""Failure rates of semiconductors: IEC TR 62380, MIL-HDBK-217F, Arrhenius scaling, survival."""
