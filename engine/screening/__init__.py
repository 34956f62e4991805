"""One screen: its blocks, its ranking and selection, and reading its result."""
