"""What each method does in the stages of a job, and its words. engine/planning/methods.py declares them."""
