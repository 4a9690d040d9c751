"""The ISO 26262 FMEDA: from base failure rates to SPFM, LFM and PMHF."""
