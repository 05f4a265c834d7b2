"""From files and objects to a catalog: `detect` the format, read a raw table, `interpret` it."""
