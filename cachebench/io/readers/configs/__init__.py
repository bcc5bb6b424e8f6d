"""A server's configuration, as directives. What they mean is for those who ask."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2s
from pathlib import Path

from cachebench.io.readers.configs import nginx, redis, vcl
from cachebench.io.readers.configs.directives import Directive, Includes
from cachebench.support.errors import InputError
from cachebench.support.files import PathLike

__all__ = ["Config", "Directive", "read_config"]

_NGINX_LINE = re.compile(r"(?m)^[^#\n]*[;{}][ \t]*(#.*)?$")


@dataclass(frozen=True)
class Config:
    server: str
    """`nginx`, `varnish` or `redis`."""
    directives: tuple[Directive, ...]
    """With each `include` replaced by what it names."""
    warnings: tuple[str, ...] = ()
    texts: Mapping[str, str] = field(default_factory=dict)
    """Each file that was read, the main one first, with `\\n` at the ends of its lines."""
    program: vcl.Program | None = None
    """A VCL file has this in place of directives."""

    @cached_property
    def digest(self) -> str:
        """Tells its texts from any others."""
        return blake2s("\0".join(self.texts.values()).encode(errors="replace")).hexdigest()[:12]

    def find(self, name: str) -> list[Directive]:
        """Every directive of this name, at any depth, in the order of the text."""
        return [found for top in self.directives for found in top.walk() if found.name == name]


def read_config(path: PathLike, edited: Mapping[str, str] | None = None) -> Config:
    """Read an nginx.conf, a VCL file or a redis.conf, and the files that it includes.

    `edited` has texts to take in place of some files' own, by their names in `Config.texts`.
    """
    file = Path(path)
    includes = Includes(file, edited)
    text = includes.read(file)
    if vcl.recognises(text):
        program = vcl.parse(text, (file,), includes)
        return Config("varnish", (), tuple(includes.warnings), includes.texts, program)
    if redis.recognises(text):
        server, directives = "redis", redis.parse(text, (file,), includes)
    elif any(_NGINX_LINE.match(line[:2000]) for line in text.splitlines()):
        server, directives = "nginx", nginx.parse(text, (file,), includes)
    else:
        raise InputError(
            f"{file}: this is no nginx.conf, VCL file or redis.conf. For another server, paste "
            "its log format into --log-format."
        )
    return Config(server, tuple(directives), tuple(includes.warnings), includes.texts)
