"""How to receive from a live link and how to publish on one."""

from dataclasses import dataclass

from stream_ar.options.base import Options, choice, option, positive, whole


@dataclass(kw_only=True, eq=False)
class LinkOptions(Options):
    """The receiving end of a link."""

    deadline: float | None = option(
        None, positive("SECONDS"), "Count a sample as lost once it is this late, and predict it."
    )


@dataclass(kw_only=True, eq=False)
class PublishOptions(Options):
    """The sending end of a link."""

    output_format: str = option(
        "native", choice("native", "json", "msgpack"), "How to encode what is published."
    )
    wait: int = option(0, whole(0), "Subscribers to wait for before the first message.")
