"""Bounds on input, set well above Kubernetes' own 5,000 nodes and 150,000 pods."""

MAX_FILE_BYTES = 4 * 2**30
MAX_OBJECTS = 1_000_000
MAX_DEPTH = 100

# Aliases may add this many values to a file, plus so many for each value written out in it.
ALIAS_ALLOWANCE = 1_000_000
ALIAS_RATIO = 50

TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
