"""JSON and MessagePack links, on which each message is a map from names to values."""
