"""Exact quantile regression. Start at quantile.py."""
