"""Turns the bytes of a YAML file into plain values, and remembers the line of each.

Scalars stay text, and each setting reads its own. That spares users YAML's guesses, such as `no`
for false or `1:30` for ninety, and lets `${VAR}` stand for a number.
"""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from jaot_gateway.config.values import Location

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_VARIABLE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?")
# An unquoted secret may look like one.
_ALIAS_OR_TAG = re.compile(r"(?:(?<=alias)|(?<=handle)) '.*")
# Comes with text pasted from a web page. In a comment or in quotes it may be meant.
_NO_BREAK_SPACE = re.compile(r"^[^#'\"\n\xa0]*\xa0", re.MULTILINE)
_MAX_VALUES = 200_000  # aliases can multiply a small file
_MAX_DEPTH = 20


@dataclass(frozen=True, slots=True)
class Problem:
    line: int
    location: Location
    message: str


class Unreadable(Exception):
    def __init__(self, line: int, message: str) -> None:
        self.problem = Problem(line, (), message)


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:  # YAML 1.2 §5.2: UTF-16 with no mark
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise Unreadable(line, "this is not UTF-8 text; save the file as UTF-8") from None


def _compose(text: str) -> yaml.Node | None:
    if pasted := _NO_BREAK_SPACE.search(text):
        line = text.count("\n", 0, pasted.start()) + 1
        raise Unreadable(line, "there is a no-break space here; type a plain space instead")
    # PyYAML's own messages quote the line, which may hold a secret.
    try:
        node: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        message = f"not valid YAML: {_ALIAS_OR_TAG.sub('', error.problem or '')}"
        if "'\\t'" in message:
            message = "YAML takes spaces here, not a tab"
        elif "${" in "".join(text.splitlines()[line - 1 : line]):
            message += '; inside [ ] or { }, quote a variable: "${NAME}"'
        elif error.context_mark and error.context_mark.line + 1 != line:
            message += f" ({error.context} from line {error.context_mark.line + 1})"
        raise Unreadable(line, message) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise Unreadable(line, "there is a control character here; remove it") from None
    except RecursionError:
        raise Unreadable(1, "the file is nested too deeply") from None
    return node


class Document:
    def __init__(self, raw: bytes, environment: Mapping[str, str]) -> None:
        self.problems: list[Problem] = []
        self._environment = environment
        self._lines: dict[Location, int] = {}
        root = _compose(_decode(raw))
        self.data: Any = (root and self._convert(root, ())) or {}

    def line_of(self, location: Location) -> int:
        """The setting's line or, if it is absent, that of the nearest section around it."""
        while location and location not in self._lines:
            location = location[:-1]
        return self._lines.get(location, 1)

    def report(self, location: Location, message: str) -> None:
        self.problems.append(Problem(self.line_of(location), location, message))

    def _convert(self, node: yaml.Node, location: Location) -> Any:
        line = self._lines.setdefault(location, node.start_mark.line + 1)
        if len(self._lines) > _MAX_VALUES or len(location) > _MAX_DEPTH:
            raise Unreadable(line, "the file is too large or too deep once aliases are expanded")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, location)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*location, i)) for i, item in enumerate(node.value)]
        if node.tag.endswith(":null"):
            return None
        return _VARIABLE.sub(lambda match: self._expand(match, location), node.value)

    def _mapping(self, node: yaml.MappingNode, location: Location) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise Unreadable(line, "a setting's name must be plain text")
            place = (*location, key.value)
            if key.value in own:
                first = self._lines[place]
                self.problems.append(Problem(line, place, f"is repeated; first on line {first}"))
                continue
            self._lines[place] = line
            converted = self._convert(value, place)
            if not key.tag.endswith(":merge"):
                own[key.value] = converted
                continue
            for source in converted if isinstance(converted, list) else [converted]:
                if not isinstance(source, dict):
                    raise Unreadable(line, "<< takes an alias of a section")
                merged = source | merged
        return merged | own

    def _expand(self, match: re.Match[str], location: Location) -> str:
        name, fallback = match.groups()
        if match[0] == "$${":
            return "${"
        if name is None:
            self.report(location, "write a variable as ${NAME} or ${NAME:-default}")
        elif fallback is not None:
            return self._environment.get(name) or fallback
        elif name in self._environment:
            return self._environment[name]
        else:
            self.report(location, f"the environment variable {name} is not set")
        return ""
