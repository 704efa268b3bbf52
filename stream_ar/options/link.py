"""How to receive from a live link and how to publish on one."""

from dataclasses import dataclass

from stream_ar.errors import InputError
from stream_ar.options.base import PATH, Options, choice, option, positive, several, text, whole


@dataclass(kw_only=True, eq=False)
class LinkOptions(Options):
    """The receiving end of a link."""

    deadline: float | None = option(
        None, positive("SECONDS"), "Count a sample as lost once it is this late, and predict it."
    )
    topic: str = option("", text("PREFIX"), "Take only the ZeroMQ topics that begin so.")
    server_key: str | None = option(None, PATH, "The public key of an encrypted publisher.")
    client_key: str | None = option(None, PATH, "The secret key to subscribe to it with.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.server_key is None) != (self.client_key is None):
            raise InputError(
                "an encrypted link needs both --server-key, the publisher's public key, and "
                "--client-key, this subscriber's secret key; stream-ar keygen makes keys"
            )


@dataclass(kw_only=True, eq=False)
class PublishOptions(Options):
    """The sending end of a link."""

    output_format: str = option(
        "native", choice("native", "json", "msgpack"), "How to encode what is published."
    )
    wait: int = option(0, whole(0), "Subscribers to wait for before the first message.")
    stall: float = option(
        600.0, positive("SECONDS"), "Fail if a subscriber holds a replay up for this long."
    )
    publish_key: str | None = option(None, PATH, "Encrypt what is published, with this secret key.")
    allow: tuple[str, ...] = option(
        (), several(PATH, "FILE"), "The public keys that may subscribe, or a folder of them."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.publish_key is None) == bool(self.allow):
            raise InputError(
                "encryption needs both --publish-key, the publisher's secret key, and --allow, "
                "the public keys of its subscribers; stream-ar keygen makes keys"
            )
