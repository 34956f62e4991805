"""A job of pairs: every response of one matrix against every feature of another, or those near it."""
