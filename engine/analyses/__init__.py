"""Other questions to the data, or to a finished screen."""
