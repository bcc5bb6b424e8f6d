"""Columns that the first rows lack, as JSON's may."""

from dataclasses import replace

from cachebench.io.readers.fields.columns import INPUT_FILE, has_column
from cachebench.io.readers.fields.roles import Roles, choices_of, choose_roles, with_needs
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Table
from cachebench.support.errors import InputError

_NO_COLUMNS = ("", "none", "all", "upstream", INPUT_FILE)


def awaited_columns(table: Table, options: Options) -> dict[str, str]:
    """The flag behind each column that the user named, and that only later rows can have."""
    if table.widened is None:
        return {}
    return {
        name: flag
        for flag, choice in (*choices_of(options).values(), ("--keep", options.keep))
        if choice and not has_column(table, choice)
        for name in map(str.strip, choice.split(","))
        if not (has_column(table, name) or name.isdigit() or name.lower() in _NO_COLUMNS)
    }


def widen_roles(table: Table, roles: Roles, wider: Table, options: Options) -> tuple[Table, Roles]:
    """New columns fill the roles that are open, and may add a query or a host to a URL."""
    try:
        new = choose_roles(wider, options)
    except InputError:
        return replace(table, read=wider.read), roles
    parts = set(with_needs(table, roles.key)) - set(table.derived)
    is_longer = new.key[0] in wider.derived and parts <= set(with_needs(wider, new.key))
    derived = {**wider.derived, **table.derived}
    derived |= {new.key[0]: wider.derived[new.key[0]]} if is_longer else {}
    named = {role: name for role, name in new.fields.items() if role in new.named}
    return replace(wider, derived=derived), replace(
        roles,
        key=new.key if is_longer else roles.key,
        size=new.size if "size" in new.named or not roles.size else roles.size,
        fields={**new.fields, **roles.fields, **named},
        attributes={**roles.attributes, **new.attributes},
        guessed=new.guessed,
        node=roles.node or new.node,
        logged_operations=max(roles.logged_operations, new.logged_operations, key=len),
    )
