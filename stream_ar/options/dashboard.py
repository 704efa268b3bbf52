"""Where the dashboard is served."""

from dataclasses import dataclass

from stream_ar.options.base import Options, Rule, option, whole

# An empty host would listen on every interface, which has to be asked for in so many words.
_HOST = Rule(
    "a name or an address of this machine",
    lambda value: (
        isinstance(value, str) and value.isascii() and value.isprintable() and value != ""
    ),
    str,
    str,
    "HOST",
)


@dataclass(kw_only=True, eq=False)
class DashboardOptions(Options):
    """The address of the page."""

    port: int = option(8765, whole(0, 65_535), "The dashboard's port; 0 picks a free one.")
    host: str = option("127.0.0.1", _HOST, "Where the dashboard listens. It has no login.")
