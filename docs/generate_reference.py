"""A MkDocs hook that writes the reference from the code: every public name, and the command."""

import importlib
import inspect
from collections.abc import Iterator
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from typer.main import get_command

from fastica.cli.app import app

PUBLIC_MODULES = [
    "fastica",
    "fastica.health",
    "fastica.expr",
    "fastica.simulate",
    "fastica.kernels",
    "fastica.reference",
    "fastica.compat.cellpy",
    "fastica.compat.csaps",
    "fastica.compat.pyprobe",
    "fastica.compat.scipy",
]
COMMAND_PAGE = "reference/command-line.md"
INDEX_PAGE = "reference/index.md"


def on_config(config: MkDocsConfig) -> None:
    """Add the reference to the navigation, after the guide."""
    modules = [
        {module: [{name: _page_of(module, name)} for name in _public_names(module)]}
        for module in PUBLIC_MODULES
    ]
    config.nav.insert(-2, {"Reference": [INDEX_PAGE, COMMAND_PAGE, *modules]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages of the reference."""
    pages = {INDEX_PAGE: "\n".join(_index()), COMMAND_PAGE: "\n".join(_command_line())}
    for module in PUBLIC_MODULES:
        for name, value in _public_names(module).items():
            if not inspect.getdoc(value):
                raise ValueError(f"{module}.{name} has no docstring")
            definition = f"{value.__module__}.{value.__qualname__}"
            pages[_page_of(module, name)] = f"# {module}.{name}\n\n::: {definition}\n"
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))


def _public_names(module_name: str) -> dict[str, Any]:
    module = importlib.import_module(module_name)
    values = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return {name: value for name, value in values.items() if callable(value)}


def _page_of(module: str, name: str) -> str:
    # A class and a function may differ only in case, which some file systems ignore.
    return f"reference/{module}.{name}{'-class' * name[0].isupper()}.md"


def _summary(value: Any) -> str:
    return " ".join((inspect.getdoc(value) or "").partition("\n\n")[0].split())


def _index() -> Iterator[str]:
    yield "# Python names\n"
    for module in PUBLIC_MODULES:
        yield f"## {module}\n\n{_summary(importlib.import_module(module))}\n"
        yield "| Name | Purpose |\n|---|---|"
        for name, value in _public_names(module).items():
            link = _page_of(module, name).removeprefix("reference/")
            yield f"| [`{name}`]({link}) | {_summary(value)} |"
        yield ""


def _command_line() -> Iterator[str]:
    yield "# The command line\n\n`fastica COMMAND --help` prints the same text.\n"
    yield from _command("fastica", get_command(app))


def _command(name: str, command: Any) -> Iterator[str]:
    yield f"## {name}\n\n{inspect.cleandoc(command.help or '')}\n"
    if shown := [parameter for parameter in command.params if not parameter.hidden]:
        yield "| Argument or option | Meaning |\n|---|---|"
        yield from map(_parameter_row, shown)
        yield ""
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {word}", subcommand)


def _parameter_row(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        usage, is_flag = parameter.metavar or parameter.name.upper(), False
    else:
        usage, is_flag = ", ".join([*parameter.opts, *parameter.secondary_opts]), parameter.is_flag
        usage += "" if is_flag else f" {parameter.metavar or parameter.name.upper()}"
    meaning = " ".join((parameter.help or "").split()).replace("|", r"\|")
    if parameter.required:
        meaning += " Required."
    elif parameter.default is not None and not is_flag:
        meaning += f" Default: `{getattr(parameter.default, 'value', parameter.default)}`."
    return f"| `{usage}` | {meaning} |"
