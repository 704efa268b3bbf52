"""Recordings and exports, both MCAP. docs/recordings.md specifies them."""

from stream_ar.formats.recording.sink import RecordingSink
from stream_ar.formats.recording.source import RecordingSource

__all__ = ["RecordingSink", "RecordingSource"]
