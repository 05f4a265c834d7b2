"""Sums and integrals over sources, on bare arrays."""
