import inspect
from functools import cache, wraps

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from cachebench.cli.replay import command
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
def by_typer():
    """Typer's own form of the command, which returns the arguments that it is given."""
    app = typer.Typer(add_completion=False)
    app.command()(wraps(command)(lambda **arguments: arguments))
    return typer.main.get_command(app)


@given(data=st.data())
def test_whatever_the_shortcut_reads_typer_reads_alike(data):
    flags = [flag for parameter in by_typer().params for flag in parameter.opts if "-" in flag]
    flag, value = st.sampled_from(flags), st.sampled_from(VALUES)
    phrases = data.draw(st.lists(st.tuples(flag, value) | st.tuples(flag | value), max_size=3))
    words = ["a.log", *(word for phrase in phrases for word in phrase)]
    if (arguments := read_plainly(command, words)) is not None:
        expected = by_typer().main(words, standalone_mode=False)
        assert repr(sorted(arguments.items())) == repr(sorted(expected.items()))


def test_a_plain_replay_takes_the_shortcut():
    arguments = read_plainly(command, ["a.log", "--json"])
    assert arguments["as_json"] is True
    assert list(arguments) == list(inspect.signature(command).parameters)


@pytest.mark.parametrize("words", ["", "a --help", "a -c", "a -j 0", "a --seed x", "a --polcy lru"])
def test_help_and_mistakes_are_left_to_typer(words):
    assert read_plainly(command, words.split()) is None
