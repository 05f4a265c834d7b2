"""Counting a catalog into blocks, as tasks: each sorts a piece of it, and others merge and write what those left."""
