"""How an option is declared: a default, a rule and a line of help."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from stream_ar.errors import InputError
from stream_ar.model import ARModel


@dataclass(frozen=True)
class Rule:
    """What an option accepts."""

    wanted: str  # completes "... must be"
    accepts: Callable[[Any], bool]
    convert: Callable[[Any], Any]  # from an accepted value to the one that is kept
    parse: Callable[[str], Any] | None  # from a word on the command line, if it can stand there
    metavar: str = ""

    def check(self, name: str, value: Any) -> Any:
        """The value in its plain form, or an error that names the option."""
        if not self.accepts(value):
            raise InputError(f"{name}={value!r:.200} must be {self.wanted}")
        return self.convert(value)


def optional(rule: Rule) -> Rule:
    """The same rule, with None allowed."""
    return Rule(
        rule.wanted,
        lambda value: value is None or rule.accepts(value),
        lambda value: None if value is None else rule.convert(value),
        rule.parse,
        rule.metavar,
    )


def whole(low: int, high: int = 2**62) -> Rule:
    """A whole number from `low` to `high`."""
    span = f", {low} or more" if high == 2**62 else f" from {low} to {high:,}"
    return Rule(
        f"a whole number{span}",
        lambda v: isinstance(v, Integral) and not isinstance(v, bool) and low <= int(v) <= high,
        int,
        int,
        "N",
    )


def number(wanted: str, accepts: Callable[[float], bool], metavar: str = "X") -> Rule:
    """A finite number that passes a test, which `wanted` puts in words."""

    def finite(value: Any) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

    return Rule(f"a number {wanted}", lambda v: finite(v) and accepts(v), float, float, metavar)


def positive(metavar: str = "X") -> Rule:
    """A finite number above 0."""
    return number("above 0", lambda value: value > 0, metavar)


def choice(*names: str) -> Rule:
    """One of a few words."""
    wanted = "one of " + ", ".join(map(repr, names))
    return Rule(wanted, lambda v: isinstance(v, str) and v in names, str, str, "|".join(names))


def text(metavar: str = "TEXT") -> Rule:
    """Text, or a path."""
    return Rule("text", lambda v: isinstance(v, str | os.PathLike), os.fspath, str, metavar)


def several(rule: Rule, metavar: str = "A,B") -> Rule:
    """A list of values, kept as a tuple. One value will do; the command line takes commas."""

    def listed(value: Any) -> list[Any]:
        value = value.tolist() if hasattr(value, "tolist") else value
        return list(value) if isinstance(value, list | tuple) else [value]

    return Rule(
        f"a list, each item {rule.wanted}",
        lambda value: all(map(rule.accepts, listed(value))),
        lambda value: tuple(map(rule.convert, listed(value))),
        lambda words: [rule.parse(word.strip()) for word in words.split(",") if rule.parse],
        metavar,
    )


FLAG = Rule("true or false", lambda value: isinstance(value, bool), bool, bool)
FORGETTING = number("above 0 and at most 1", lambda value: 0 < value <= 1)
MODEL = Rule("an ARModel", lambda value: isinstance(value, ARModel), lambda model: model, None)
PATH = text("FILE")


def option(default: Any, rule: Rule, help: str) -> Any:
    """Declare a field of an `Options` class. A default of None makes the rule `optional`."""
    rule = optional(rule) if default is None else rule
    return field(default=default, metadata={"rule": rule, "help": help})


@dataclass(kw_only=True, eq=False)
class Options:
    """Keyword-only settings that are checked when they are given."""

    def __post_init__(self) -> None:
        for each in fields(self):
            if rule := each.metadata.get("rule"):
                setattr(self, each.name, rule.check(each.name, getattr(self, each.name)))


def settings_of(options: Options) -> dict[str, Any]:
    """The arguments that would make these options again."""
    return {each.name: getattr(options, each.name) for each in fields(options)}


def check_keys(given: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a key that is not known, and suggest the one that was meant."""
    for key in given:
        if key not in known:
            close = get_close_matches(key, known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known keys: {', '.join(known)}"
            raise InputError(f"unknown key {key!r}; {hint}")
