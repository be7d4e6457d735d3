"""The help of a command: plain text, with its options in sections."""

import inspect
from typing import Any

import typer
from typer.core import TyperCommand

# In characters. A longer flag gets a line of its own, so that the text has room in 80 columns.
_MAX_FLAG_WIDTH = 24


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if (record := parameter.get_help_record(ctx)) is None:
                continue
            usage, text = record
            if parameter.param_type_name == "argument":
                sections["Arguments"].append(
                    (parameter.metavar or usage, getattr(parameter, "help", text))
                )
            else:
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                sections.setdefault(title, []).append((usage, text))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=_MAX_FLAG_WIDTH)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (one for one in self.params if one.param_type_name == "argument")
        return ["[OPTIONS]", *(one.metavar or str(one.name).upper() for one in arguments)]


def use_sections(app: typer.Typer) -> None:
    """Give this help to every command of ``app``, whichever module added it."""
    for command in app.registered_commands:
        command.cls = _Command
        # The list of commands would otherwise cut this sentence off.
        command.short_help = (inspect.getdoc(command.callback) or "").partition("\n\n")[0]
    for group in app.registered_groups:
        if group.typer_instance is not None:
            use_sections(group.typer_instance)
