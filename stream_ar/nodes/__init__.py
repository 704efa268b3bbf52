"""The streaming nodes. They own no sockets, files or clocks."""
