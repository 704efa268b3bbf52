"""CURVE encryption: key files, and the allow-list without which any key would be let in."""

import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from stream_ar.errors import InputError, OperationError
from stream_ar.formats.atomic import writing
from stream_ar.formats.decoder import Complaints

_KEY_FILE_BYTES = 65_536


def write_keys(name: str) -> tuple[Path, Path]:
    """Make NAME.key and NAME.key_secret, as ZeroMQ certificates. Neither is ever overwritten."""
    _require_curve()
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never overwritten; choose another name")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\ncurve\n    public-key = "{public}"\n'
    _create(paths[1], 0o600, f'# A secret key: keep it.\n{body}    secret-key = "{secret}"\n')
    try:
        _create(paths[0], 0o644, f"# A public key: give it to the other end.\n{body}")
    except OperationError:
        paths[1].unlink()
        raise
    return paths


def secure_client(socket: Any, server_key: str, client_key: str) -> None:
    """Make a socket prove its key, and talk only to the holder of the server's."""
    _require_curve()
    socket.curve_serverkey = _read_keys(server_key)[0]
    socket.curve_publickey, socket.curve_secretkey = _read_pair(client_key)


class Gate:
    """Encrypts a publisher's socket, and lets only the listed keys subscribe to it."""

    def __init__(self, socket: Any, secret_key: str, allow: Iterable[str]) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        _require_curve()
        socket.curve_publickey, socket.curve_secretkey = _read_pair(secret_key)
        socket.curve_server = True
        self._allowed = {_read_keys(file)[0] for path in allow for file in _key_files(path)}
        self._complaints = Complaints()
        self._authenticator = ThreadAuthenticator(socket.context)
        self._authenticator.configure_curve_callback("*", self)
        self._authenticator.start()

    def callback(self, domain: str, key: bytes) -> bool:
        """Answer the authenticator, which calls this by name."""
        if key not in self._allowed:
            self._complaints.warn("refused a subscriber with the unknown key %s", key.decode())
        return key in self._allowed

    def close(self) -> None:
        """Stop answering. Call it once the socket is closed."""
        self._authenticator.stop()


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise OperationError("this libzmq was built without CURVE; install pyzmq from a wheel")


def _create(path: Path, mode: int, text: str) -> None:
    with writing(path), open(path, "x", opener=lambda p, flags: os.open(p, flags, mode)) as file:
        file.write(text)


def _key_files(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    files = sorted(map(str, Path(path).glob("*.key")))
    if not files:
        raise InputError(f"the folder {path} holds no *.key file, so nobody could subscribe")
    return files


def _read_pair(path: str) -> tuple[bytes, bytes]:
    public, secret = _read_keys(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key; give the .key_secret file here")
    if zmq.curve_public(secret) != public:
        raise InputError(f"the two keys in {path} are not a pair; stream-ar keygen makes new ones")
    if os.name == "posix" and os.stat(path).st_mode & 0o007:
        Complaints().warn("anyone on this machine can read %s; run chmod 600 on it", path)
    return public, secret


def _read_keys(path: str) -> tuple[bytes, bytes | None]:
    from zmq.auth.certs import load_certificate

    if not os.path.isfile(path):
        raise InputError(f"there is no key file {path}; stream-ar keygen makes one")
    try:
        if os.path.getsize(path) <= _KEY_FILE_BYTES:
            public, secret = load_certificate(path)
            if all(len(z85.decode(key)) == 32 for key in (public, secret) if key is not None):
                return public, secret
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    except (ValueError, KeyError, IndexError, struct.error):
        pass
    raise InputError(f"{path} is not a key file; stream-ar keygen makes one")
