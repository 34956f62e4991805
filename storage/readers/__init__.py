"""From users' files to a matrix, a sample sheet and annotations. Start at detection.py."""
