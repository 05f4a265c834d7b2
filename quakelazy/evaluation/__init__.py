"""Alarm-based scores, likelihood tests, comparisons and reliability."""
