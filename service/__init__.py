"""Private: the REST server, its job queue and its database."""
