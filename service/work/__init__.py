"""The queue, and what does its jobs and imports."""
