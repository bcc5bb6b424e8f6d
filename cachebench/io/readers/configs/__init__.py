"""A server's configuration, as directives. What they mean is for those who ask."""

import re
from dataclasses import dataclass
from pathlib import Path

from cachebench.io.readers.configs import nginx, redis
from cachebench.io.readers.configs.directives import Directive, Includes
from cachebench.support.errors import InputError
from cachebench.support.files import PathLike

__all__ = ["Config", "Directive", "read_config"]

_NGINX_LINE = re.compile(r"(?m)^[^#\n]*[;{}][ \t]*(#.*)?$")


@dataclass(frozen=True)
class Config:
    server: str
    """`nginx` or `redis`."""
    directives: tuple[Directive, ...]
    """With each `include` replaced by what it names."""
    warnings: tuple[str, ...] = ()

    def find(self, name: str) -> list[Directive]:
        """Every directive of this name, at any depth, in the order of the text."""
        return [found for top in self.directives for found in top.walk() if found.name == name]


def read_config(path: PathLike) -> Config:
    """Read an nginx.conf or a redis.conf, and the files that it includes."""
    file = Path(path)
    includes = Includes(file)
    text = includes.read(file)
    if redis.recognises(text):
        server, directives = "redis", redis.parse(text, (file,), includes)
    elif any(_NGINX_LINE.match(line[:2000]) for line in text.splitlines()):
        server, directives = "nginx", nginx.parse(text, (file,), includes)
    else:
        raise InputError(
            f"{file}: this is neither an nginx.conf nor a redis.conf. For another server, paste "
            "its log format into --log-format."
        )
    return Config(server, tuple(directives), tuple(includes.warnings))
