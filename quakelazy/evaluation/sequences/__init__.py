"""Tests that take the sequence, not the earthquake, as the independent unit. docs/verdicts.md derives them."""
