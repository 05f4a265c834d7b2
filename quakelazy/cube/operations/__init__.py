"""NumPy's operations on sparse blocks, at the cost of their entries. Arguments have NumPy's names."""
