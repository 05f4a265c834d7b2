"""From the raw values of columns to times, places and magnitudes."""
