"""A log format as a server's configuration has it -> a template whose slots have nginx's names."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import PurePosixPath

from cachebench.io.readers.configs import Config, nginx
from cachebench.io.readers.options import LogFormat
from cachebench.io.readers.rows.templates import Slot, Spacing, Template
from cachebench.support.errors import InputError, OptionError
from cachebench.support.text import printable

MAX_FORMAT_LENGTH, MAX_SLOTS, MAX_FORMATS = 8192, 200, 200

_COMMON = (
    '$remote_addr $remote_ident $remote_user [$time_local] "$request" $status $body_bytes_sent'
)
_NAMED = {"common": _COMMON, "combined": f'{_COMMON} "$http_referer" "$http_user_agent"'}
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_CODE = re.compile(r"%(?:!?[\d,]+)?[<>]?(?:\{([^}]*)\})?[<>]?(\^\w\w|[A-Za-z%])")
_CODES = {
    "a": "remote_addr",
    "h": "remote_addr",
    "l": "remote_ident",
    "u": "remote_user",
    "r": "request",
    "m": "request_method",
    "U": "uri",
    "q": "query_string",
    "H": "server_protocol",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "I": "request_length",
    # The clock of these logs tells when a request began, and that of nginx's when it ended.
    "D": "request_time_us",
    "T": "request_time_s",
    "v": "server_name",
    "V": "host",
    "p": "server_port",
}
_PREFIXES = {"i": "http_", "o": "sent_http_", "C": "cookie_"}
_EPOCHS = {"sec": "msec", "msec": "time_ms", "usec": "time_us"}
_FRACTIONS = ("msec_frac", "usec_frac")
_EXAMPLES = {
    "time_local": "10/Oct/2000:13:55:36 -0700",
    "time_iso8601": "2000-10-10T13:55:36+07:00",
}
_TEXT = re.compile(r"request|.*(agent|cookie|content_type|authorization|_dn)")
_LIST = re.compile(r"(upstream|http|sent_http|proxy_add)_.*")
_TARGET = re.compile(r"(^|\+)(request_uri|uri|document_uri)(\+|$)")
_EXAMPLE = """'$remote_addr [$time_local] "$request" $status' or '%h %t "%r" %>s'"""


def access_log_formats(config: Config) -> tuple[LogFormat, ...]:
    """The formats that `config` defines, with those that an `access_log` uses first."""
    if config.server != "nginx":
        return ()
    defined = {d.args[0]: _joined(d.args[1:]) for d in config.find("log_format") if d.args}
    defined.setdefault("combined", _NAMED["combined"])
    files: dict[str, list[str]] = {text: [] for text in defined.values()}
    for log in config.find("access_log"):
        path, name, *_ = (*log.args, "combined", "combined")
        if name in defined and path != "off":
            files[defined[name]].append(PurePosixPath(path).name)
    formats = (LogFormat(text, tuple(names)) for text, names in files.items())
    return tuple(sorted(formats, key=lambda one: not one.files)[:MAX_FORMATS])


def unquote_format(text: str) -> str:
    """The format itself, whether it was pasted bare, in its quotes, or as the whole directive."""
    text = text.strip()
    if len(text) > MAX_FORMAT_LENGTH:
        raise OptionError(
            f"--log-format is longer than the limit of {MAX_FORMAT_LENGTH:,} letters."
        )
    with suppress(InputError):
        tokens = [token[:2] for token in nginx.tokens(text.removesuffix(";"), "")]
        kinds, words = zip(*tokens, strict=True) if tokens else ((), ("",))
        if words[0] == "log_format":
            return _joined(words[2:])
        if words[0].lower() == "logformat" and len(words) > 1:
            return str(words[1])
        # Double quotes around each of several fields are the log's own.
        is_wrapped = text.startswith("'") or (len(words) == 1 and '\\"' in text)
        if is_wrapped and set(kinds) == {"quoted"}:
            return _joined(words)
    return _NAMED.get(text) or nginx.unescape(text)


def parse_log_format(text: str) -> Template:
    text = text.strip()
    is_nginx = len(_VARIABLE.findall(text)) >= len(_CODE.findall(text))
    literals, slots = [""], list[Slot]()
    at = 0
    for found in (_VARIABLE if is_nginx else _CODE).finditer(text):
        literals[-1] += text[at : found.start()]
        at = found.end()
        if is_nginx:
            _add(literals, slots, _slot((found[1] or found[2]).lower()))
        elif found[2] == "%":
            literals[-1] += "%"
        elif found[2] == "t" and found[1] in (None, "", "begin", "end"):
            literals[-1] += "["
            _add(literals, slots, _slot("time_local"))
            literals[-1] += "]"
        else:
            _add(literals, slots, _slot_of_code(found[2], found[1] or ""))
    literals[-1] += text[at:]
    if not 0 < len(slots) <= MAX_SLOTS or "\n" in text or len(text) > MAX_FORMAT_LENGTH:
        raise OptionError(
            f"--log-format {printable(text, 60)}: give one line with 1 to {MAX_SLOTS} fields, such "
            f"as {_EXAMPLE}. In single quotes, the shell leaves each $ alone."
        )
    names: dict[str, Slot] = {}
    for number, slot in enumerate(slots, 1):
        name = f"{slot.name}#{number}" if slot.name in names else slot.name
        names[name] = replace(slot, name=name)
    return Template(tuple(names.values()), tuple(literals))


def joined_targets(template: Template) -> list[str]:
    """The slots such as `$host$request_uri`, which hold a path and whatever adjoins it."""
    return [name for name in template.names if "+" in name and _TARGET.search(name)]


def _joined(strings: tuple[str, ...]) -> str:
    return "".join(strings[1:] if strings and strings[0].startswith("escape=") else strings)


def _add(literals: list[str], slots: list[Slot], slot: Slot) -> None:
    """Fields with nothing between them are one slot, and so are the parts of a date."""
    last = slots[-1] if slots else None
    if last and last.name == slot.name == "time" and len(literals[-1]) < 2:
        slots[-1] = replace(last, example=last.example + literals[-1] + slot.example)
        literals[-1] = ""
    elif last and slot.name in _FRACTIONS and literals[-1] == ".":
        slots[-1], literals[-1] = replace(last, example=last.example + ".0"), ""
    elif last and not literals[-1]:
        slots[-1] = Slot(f"{last.name}+{slot.name}", max(last.spacing, slot.spacing))
    else:
        slots.append(slot)
        literals.append("")


def _slot(name: str) -> Slot:
    if name in _EXAMPLES:
        return Slot(name, Spacing.LIST, _EXAMPLES[name])
    is_text, is_list = _TEXT.fullmatch(name), _LIST.fullmatch(name)
    return Slot(name, Spacing.TEXT if is_text else Spacing.LIST if is_list else Spacing.WORD)


def _slot_of_code(code: str, argument: str) -> Slot:
    if code == "t":
        argument = argument.removeprefix("begin:").removeprefix("end:")
        if "%" not in argument:
            return Slot(_EPOCHS.get(argument, argument))
        with suppress(ValueError):
            moment = datetime(2000, 10, 10, tzinfo=UTC)
            return Slot("time", Spacing.LIST, moment.strftime(re.sub(r"%\d+", "%", argument)))
    name = re.sub(r"\W+", "_", argument).lower().strip("_")
    if code == "T" and name in ("ms", "us"):
        return _slot(f"request_time_{name}")
    if code in _PREFIXES:
        return _slot(_PREFIXES[code] + name)
    return _slot(_CODES.get(code) or name or f"%{code}")
