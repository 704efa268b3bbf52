"""The result that both ways of filling gaps return."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A record with its gaps filled. Each field has the input's shape, and its pandas labels.

    A measured value is unchanged, with `std` 0. A fill has `filled` set and its standard deviation
    in `std`. A sample that was left unfilled is NaN in `values` and `std`.
    """

    values: Any
    std: Any
    filled: Any
