"""Sockets. Nothing else imports zmq."""
