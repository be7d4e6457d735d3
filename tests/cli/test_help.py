import re

import pytest
from typer.main import get_command

from fastica.cli.app import app
from fastica.read.options import ROLES


def commands(words="", command=None):
    command = command or get_command(app)
    yield pytest.param(words, command, id=words or "fastica")
    for word, child in getattr(command, "commands", {}).items():
        yield from commands(f"{words} {word}".strip(), child)


@pytest.mark.parametrize(("words", "command"), list(commands()))
def test_the_help_of_every_command_is_whole_in_80_columns(run, monkeypatch, words, command):
    monkeypatch.setenv("COLUMNS", "80")
    code, text, _ = run(f"{words} -h")
    assert (code, text) == run(f"{words} --help")[:2]
    assert code == 0
    assert max(map(len, text.splitlines())) <= 80
    assert not re.findall(r"<[a-z \[\]]+>|…|\d{10}|[a-z,]\.\.\.$", text, re.MULTILINE)
    for parameter in command.params:
        assert parameter.help, parameter.name
        if parameter.param_type_name == "option":
            assert all(flag in text for flag in [*parameter.opts, *parameter.secondary_opts])
            assert not (parameter.name == "out" and parameter.required)
    if "--column" in text:
        assert set(ROLES) <= set(re.findall(r"\w+", text))
