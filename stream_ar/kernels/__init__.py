"""Compiled recursions: arrays in, state updated in place, no policy."""
