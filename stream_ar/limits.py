"""How much stream-ar accepts. Past a limit it refuses, before it allocates."""

from stream_ar.errors import InputError

MIB = 2**20

RECONSTRUCTOR_ORDER = 256
NODE_ORDER = 4096  # of a spectrum, a whitener or a regression on a stream
RECORD_ORDER = 100_000  # of a model of a whole record
LAG = 65_536
CHANNELS = 131_072
GAP = 10_000_000  # lost samples in a row that one jump of the index may stand for
GAP_VALUES = 32_000_000  # the same, times channels, where a node must return them all at once
BLOCK_VALUES = 262_144  # samples times channels in a block that a source makes
SIMULATED_VALUES = 200_000_000
MESSAGE_BYTES = 64 * MIB
QUEUE_BYTES = 64 * MIB
LINE_BYTES = 16 * MIB
NESTING = 32
STATE_BYTES = 4096 * MIB  # of one node, whatever order, lag and channels imply together


def check_state(size: float, cause: str) -> None:
    """Refuse `size` bytes of state, which `cause` (such as "order=64 on 9 channels") implies."""
    if size > STATE_BYTES:
        raise InputError(
            f"{cause} needs {size / MIB:,.0f} MiB of state, and the limit is "
            f"{STATE_BYTES // MIB:,} MiB; ask for less, or split the channels over several nodes"
        )


def block_rows(channels: int) -> int:
    """The most samples that a source puts in one block."""
    return max(1, BLOCK_VALUES // max(1, channels))
