"""Formats of agencies and programs, whose fields have fixed meanings."""
