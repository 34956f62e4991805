"""Each kind of response: its model, and the scores that it gives each sample."""
