"""A subscriber with a web page."""
