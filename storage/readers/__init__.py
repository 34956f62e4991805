"""Private: one reader for each family of files."""
