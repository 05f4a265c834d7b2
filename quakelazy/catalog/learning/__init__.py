"""What a catalog can teach a model: its coverage, its rounding and its completeness."""
