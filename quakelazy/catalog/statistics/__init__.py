"""b-values and magnitudes of completeness."""
