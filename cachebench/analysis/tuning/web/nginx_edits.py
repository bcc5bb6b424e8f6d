"""Settings, written into the user's nginx.conf where they change only what they are meant to."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from cachebench.analysis.tuning.patches import Edit, indentation, inserted_before
from cachebench.analysis.tuning.web.nginx_keys import server_of
from cachebench.io.readers.configs import Config, Directive
from cachebench.servers.nginx import Rule

_SUCCESS = {"200", "206"}
_INHERITED = ("add_header", "expires", "gzip", "access_log", "slice", "charset")

Wanted = Mapping[str, str]
"""The arguments of a location's directives, by their names without the module: `cache_lock`."""


class UnwritableError(Exception):
    """A line that would have to change is shared with a location that must not."""


def lengthened(lines: Sequence[Sequence[str]], time: str, slices: bool) -> list[list[str]]:
    """The arguments of `proxy_cache_valid` lines, with `time` for successes. Errors keep theirs."""
    new = [list(line) for line in lines]
    for line in new:
        codes = set(line[:-1])
        if not codes or "200" in codes or "any" in codes:
            if codes <= _SUCCESS:
                line[-1] = time
                return new
            break
    return [["200", *["206"] * slices, time], *new]


def inherits(inner: Rule, outer: Rule, name: str) -> bool:
    """Whether a directive that is added to `outer` would hold in `inner` too."""
    is_nested = outer.block is not None and any(inner.block == each for each in outer.block.walk())
    return is_nested and inner.lines(name) == outer.lines(name)


@dataclass(frozen=True, eq=False)
class NginxEditor:
    config: Config
    rules: Sequence[Rule]

    def text_of(self, directive: Directive) -> str:
        return self.config.texts[directive.file][directive.start : directive.end]

    def before(self, directive: Directive, lines: Sequence[str]) -> Edit:
        text = self.config.texts[directive.file]
        return inserted_before(directive.file, text, directive.start, lines)

    def path_edits(self, path: Directive, arguments: Mapping[str, str]) -> Iterator[Edit]:
        """`arguments` are those of `proxy_cache_path`, such as `max_size`."""
        spans = {
            word.partition("=")[0]: span for word, span in zip(path.args, path.spans, strict=True)
        }
        for name, value in arguments.items():
            if name in spans:
                yield Edit(path.file, *spans[name], f"{name}={value}")
            else:
                yield Edit(path.file, path.spans[-1][1], path.spans[-1][1], f" {name}={value}")

    def rule_edits(self, wanted: Sequence[Wanted]) -> Iterator[Edit]:
        """`wanted` has an entry for each rule. That of `cache_valid` is the time for successes."""
        for rule, changes in zip(self.rules, wanted, strict=True):
            for name, value in changes.items():
                others = [
                    other
                    for other, theirs in zip(self.rules, wanted, strict=True)
                    if theirs.get(name) != value
                ]
                if name == "cache_valid":
                    yield self._lifetime(rule, value, others)
                else:
                    yield self._setting(rule, f"{rule.module}_{name}", value, others)

    def _setting(self, rule: Rule, name: str, value: str, others: Sequence[Rule]) -> Edit:
        given, line = rule.given.get(name, ()), f"{name} {value};"
        if given and not any(given[0] in other.given.get(name, ()) for other in others):
            return Edit(given[0].file, given[0].start, given[0].end, line)
        if given and self._is_own(rule, given[0]):
            raise UnwritableError
        return self._added(rule, name, [line], others)

    def _lifetime(self, rule: Rule, time: str, others: Sequence[Rule]) -> Edit:
        name = f"{rule.module}_cache_valid"
        given = rule.given.get(name, ())
        lines = lengthened([each.args for each in given], time, bool(rule.slice))
        texts = [f"{name} {' '.join(line)};" for line in lines]
        if given and not any(given[0] in other.given.get(name, ()) for other in others):
            if len(lines) > len(given):
                return self.before(given[0], texts[:1])
            old = next(old for old, new in zip(given, lines, strict=True) if list(old.args) != new)
            start, end = old.spans[-1]
            return Edit(old.file, start, end, time)
        if given and self._is_own(
            rule, given[0]
        ):  # Of a block's lines, the first that fits counts.
            first = f"{name} {'200 206' if rule.slice else '200'} {time};"
            return self._added(rule, name, [first], others, at_top=True)
        return self._added(rule, name, texts, others)

    def _added(
        self, rule: Rule, name: str, lines: list[str], others: Sequence[Rule], at_top: bool = False
    ) -> Edit:
        """`lines` in the rule's own block, from which nested locations inherit them."""
        block = rule.block
        if block is None or not block.opening:
            raise UnwritableError
        unprefixed = name.partition("_")[2]
        if any(other.block == block or inherits(other, rule, unprefixed) for other in others):
            raise UnwritableError
        if self._copies[block.file, block.start] > sum(each.block == block for each in self.rules):
            raise UnwritableError
        own = [each for each in block.children if each.file == block.file]
        text = self.config.texts[block.file]
        indent = indentation(text, own[0].start) if own else None
        added = "".join((" " if indent is None else f"\n{indent}") + line for line in lines)
        kin = [each for each in own if each.name.startswith(f"{rule.module}_")]
        at = block.opening if at_top or not kin else kin[-1].end
        rest = text[at:].partition("\n")[0]
        at += len(rest) if indent is not None and rest.lstrip().startswith("#") else 0
        return Edit(block.file, at, at, added)

    def _is_own(self, rule: Rule, directive: Directive) -> bool:
        return rule.block is not None and directive in rule.block.children

    @cached_property
    def _copies(self) -> Counter[tuple[str, int]]:
        """How often each location is included."""
        return Counter((each.file, each.start) for each in self.config.find("location"))

    def can_split(self, rule: Rule) -> bool:
        """Whether a location nested in the rule's would differ in nothing but what it sets."""
        block, server = rule.block, server_of(rule, self.config)
        if block is None or server is None or len(block.args) != 1 or block.args[0][:1] != "/":
            return False
        passes = [each for each in block.children if each.name.endswith("_pass")]
        has_no_uri = all("/" not in "".join(each.args).partition("://")[2] for each in passes)
        inherited = (f"{rule.module}_", *_INHERITED)
        locations = (each for each in server.walk() if each.name == "location")
        return (
            len(passes) == 1
            and has_no_uri
            and all(each.name.startswith(inherited) for each in block.children)
            and not any("".join(each.args).startswith("~") for each in locations)
        )

    def split(self, rule: Rule, regex: str, time: str) -> Edit:
        """A nested location in which successes are kept for `time`."""
        name = f"{rule.module}_cache_valid"
        valid = lengthened([each.args for each in rule.given.get(name, ())], time, bool(rule.slice))
        body = [self.text_of(rule.given[f"{rule.module}_pass"][0])]
        body += [f"{name} {' '.join(line)};" for line in valid]
        lines = [f"location ~ {regex} {{", *(f"    {line}" for line in body), "}"]
        return self._added(rule, name, lines, ())
