"""Formats with a header."""
