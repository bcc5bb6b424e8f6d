import inspect
from functools import cache, wraps

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from cachebench.cli import COMMANDS, command_named
from cachebench.cli.shortcut import read_plainly

VALUES = (
    "a.log",
    "-",
    "",
    "0",
    "1",
    "007",
    "2.5",
    "2.",
    ".",
    "1e3",
    "-1",
    "٣",
    "10%",
    "--json",
    "--",
)


@cache
def by_typer(name):
    """Typer's own form of a command, which returns the arguments that it is given."""
    app = typer.Typer(add_completion=False)
    app.command()(wraps(command_named(name))(lambda **arguments: arguments))
    return typer.main.get_command(app)


def flags_of(name):
    return [flag for parameter in by_typer(name).params for flag in parameter.opts if "-" in flag]


@pytest.mark.parametrize("name", COMMANDS)
@given(data=st.data())
def test_whatever_the_shortcut_reads_typer_reads_alike(name, data):
    flag, value = st.sampled_from(flags_of(name)), st.sampled_from(VALUES)
    phrases = data.draw(st.lists(st.tuples(flag, value) | st.tuples(flag | value), max_size=3))
    words = [word for phrase in [*required_by(name), *phrases] for word in phrase]
    if (arguments := read_plainly(command_named(name), words)) is not None:
        expected = by_typer(name).main(words, standalone_mode=False)
        assert repr(sorted(arguments.items())) == repr(sorted(expected.items()))


def required_by(name):
    for parameter in by_typer(name).params:
        if parameter.required:
            yield (parameter.opts[0], "1") if "-" in parameter.opts[0] else ("a.log",)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_can_take_the_shortcut(name):
    words = [word for phrase in required_by(name) for word in phrase]
    arguments = read_plainly(command_named(name), [*words, "--json"])
    assert arguments["as_json"] is True
    assert list(arguments) == list(inspect.signature(command_named(name)).parameters)


@pytest.mark.parametrize("words", ["", "a --help", "a -c", "a -j 0", "a --seed x", "a --polcy lru"])
def test_help_and_mistakes_are_left_to_typer(words):
    assert read_plainly(command_named("replay"), words.split()) is None
