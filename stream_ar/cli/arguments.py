"""Turns declared options into flags, so that none is written twice."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from stream_ar.errors import InputError
from stream_ar.options.base import FLAG, Options, Rule

Command = Callable[..., Any]


class Checked(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A word on the command line that has to pass a rule."""

    def __init__(self, rule: Rule) -> None:
        self.rule, self.name = rule, rule.metavar

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return self.rule.metavar

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            parsed = self.rule.parse(value) if self.rule.parse and isinstance(value, str) else value
            return self.rule.check("", parsed)
        except ValueError:
            flag = max(param.opts, key=len) if param else "the value"
            raise InputError(f"{flag} {value} must be {self.rule.wanted}") from None


class Sectioned(click.Command):
    """A command with many flags, whose help groups them by the argument that they make up."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            argument, declared, _ = (param.name or "").partition("__")
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                sections.setdefault(argument if declared else "options", []).append(record)
        for title, records in sections.items():
            with formatter.section(title.capitalize()):
                formatter.write_dl(records)


def flags(
    argument: str,
    declared: type[Options],
    *,
    names: Mapping[str, str | None] | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Callable[[Command], Command]:
    """Give a command a flag for each option, and pass it the options as one `argument`.

    `names` gives some options another flag, or none, and `defaults` gives some another default.
    """
    offered = {
        each: name
        for each in fields(declared)
        if each.metadata["rule"].parse and (name := (names or {}).get(each.name, each.name))
    }

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**given: Any) -> Any:
            chosen = dict(defaults or {})
            for each in offered:
                value = given.pop(f"{argument}__{each.name}")
                if isinstance(each.default, tuple):  # a list may come as several flags
                    value = sum(value, ()) or None
                if value is not None:
                    chosen[each.name] = value
            return command(**given, **{argument: declared(**chosen)})

        for each, name in reversed(offered.items()):
            rule, help = each.metadata["rule"], each.metadata["help"]
            default = (defaults or {}).get(each.name, each.default)
            kind: dict[str, Any] = {"is_flag": True}
            if rule.parse is not FLAG.parse:
                kind = {"type": Checked(rule), "multiple": isinstance(each.default, tuple)}
                shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
                help += "" if shown in (None, "") else f"  [default: {shown}]"
            spelt = ("-o", "--output") if name == "output" else ("--" + name.replace("_", "-"),)
            click.option(*spelt, f"{argument}__{each.name}", default=None, help=help, **kind)(
                with_options
            )
        return with_options

    return decorate


def output_flag(help: str) -> Callable[[Command], Command]:
    """`-o FILE`, passed as `output`."""
    return click.option("-o", "--output", metavar="FILE", help=help)


plot_flag = click.option("--plot", metavar="FILE", help="Draw the result: .png, .svg or .pdf.")
