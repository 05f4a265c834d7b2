"""CSEP's formats of text."""
