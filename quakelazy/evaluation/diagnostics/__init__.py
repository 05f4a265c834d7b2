"""Where a score comes from, and how firm it is."""
