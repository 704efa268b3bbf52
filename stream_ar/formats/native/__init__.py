"""A stream of native frames: what a publisher says, and what a subscriber makes of it."""
