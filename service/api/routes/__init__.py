"""Private: the REST routes, one module for each kind of thing."""
