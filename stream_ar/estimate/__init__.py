"""Methods that see a whole record."""
