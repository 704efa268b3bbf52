"""Moves a message to a later place in its stream."""

from dataclasses import replace
from typing import Any

from stream_ar.messages import Block, Message, amend


def shifted(message: Any, shift: int) -> Message:
    """The message with `shift` added to its index, if it has one."""
    if shift and isinstance(message, Block):
        return amend(message, start=message.start + shift)
    if shift and isinstance(getattr(message, "index", None), int):
        return replace(message, index=message.index + shift)
    return message
