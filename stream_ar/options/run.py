"""Where a run's results go, and how it looks after itself."""

from dataclasses import dataclass

from stream_ar.options.base import PATH, Options, option, positive, text, whole


@dataclass(kw_only=True, eq=False)
class OutputOptions(Options):
    """The outputs of a chain, besides its log."""

    file: str | None = option(
        None, PATH, "Write the samples here: .csv, .csv.gz, .jsonl, .npy, .parquet or .mcap."
    )
    to: str | None = option(None, text("ADDRESS"), "Publish everything on this address.")
    alerts: str | None = option(None, PATH, "Write the alerts here, as JSON Lines.")


@dataclass(kw_only=True, eq=False)
class UpkeepOptions(Options):
    """What an unattended run needs."""

    checkpoint: str | None = option(
        None, PATH, "Save the whole run here as it goes, and carry on from it if it exists."
    )
    checkpoint_every: float = option(1.0, positive("SECONDS"), "The time between checkpoints.")
    metrics: int | None = option(
        None, whole(1, 65_535), "Serve Prometheus metrics at http://127.0.0.1:N/metrics."
    )
