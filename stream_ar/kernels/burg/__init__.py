"""Burg's method, on a record and on a stream."""
