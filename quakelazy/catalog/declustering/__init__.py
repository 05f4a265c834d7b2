"""Telling mainshocks from their aftershocks."""
