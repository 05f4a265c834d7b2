"""File formats. Each yields a Table of raw values; one path turns a Table into a catalog."""
