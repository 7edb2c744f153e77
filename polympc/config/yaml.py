"""YAML 1.2 to plain data, with the line of every key, and back."""

import io
import re
import warnings
from typing import Any

from ruamel.yaml import YAML, MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError
from ruamel.yaml.scanner import Scanner

from polympc.config.errors import InputError

MAX_VALUES = 200_000  # counted after aliases are expanded
MAX_DEPTH = 30

KeyPath = tuple[str | int, ...]

_TAG = "tag:yaml.org,2002:"
_LONG_TEXT = 100  # characters that count as one more value
# All but the first of each are truth values only under a %YAML 1.1 directive.
_TRUTH = dict.fromkeys(("true", "yes", "on", "y"), True) | dict.fromkeys(("false", "no", "off", "n"), False)


def parse(text: str, file: str) -> tuple[Any, dict[KeyPath, int]]:
    """The data, and the line at which each path into it was written."""
    # Text pasted from a web page or a word processor is often indented with no-break spaces.
    text = text.replace("\u00a0", " ")
    root = _compose(text, file)
    builder = _Builder(file)
    return (None if root is None else builder.build(root, ())), builder.lines


def dump(data: Any) -> str:
    writer, stream = YAML(typ="safe", pure=True), io.StringIO()
    writer.default_flow_style, writer.width = None, 110
    writer.representer.sort_base_mapping_type_on_output = False
    writer.representer.ignore_aliases = lambda _: True
    writer.representer.add_multi_representer(str, lambda representer, text: representer.represent_str(str(text)))
    writer.representer.add_multi_representer(list, lambda representer, items: representer.represent_list(items))
    writer.dump(data, stream)
    return stream.getvalue()


def dotted(path: KeyPath) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")


class _ShallowScanner(Scanner):
    """ruamel's takes a time that grows with the square of the brackets' depth."""

    def fetch_more_tokens(self) -> Any:
        if self.flow_level > MAX_DEPTH + 1:
            raise RecursionError
        return super().fetch_more_tokens()


def _compose(text: str, file: str) -> Node | None:
    reader = YAML(typ="safe", pure=True)
    reader.Scanner = _ShallowScanner
    try:
        with warnings.catch_warnings(action="ignore"):
            documents = [d for d in reader.compose_all(text) if d.tag != _TAG + "null"]
    except MarkedYAMLError as error:
        line = (error.problem_mark or error.context_mark).line + 1
        begun = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        hint = "Check the indentation, colons, brackets and quotes there."
        if "\t" in "".join(text.splitlines()[line - 1 : line]):
            hint = "Use spaces, not tabs."
        raise InputError(f"this is not valid YAML: {error.problem}{begun}", hint, file=file, line=line) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError("the text holds a control character", "Delete it.", file=file, line=line) from None
    except RecursionError:
        raise InputError(f"the nesting is deeper than the limit of {MAX_DEPTH}", "Flatten it.", file=file) from None
    except (YAMLError, ValueError, AssertionError, OverflowError, KeyError) as error:  # on bad directives and escapes
        raise InputError(f"this is not valid YAML: {error}", "Check its directives and escapes.", file=file) from None
    if len(documents) > 1:
        line = documents[1].start_mark.line + 1
        raise InputError("a second YAML document begins here", "Keep one experiment a file.", file=file, line=line)
    return documents[0] if documents else None


class _Builder:
    """Walks the node graph itself, to note lines, refuse repeated keys, and bound what aliases expand to."""

    def __init__(self, file: str) -> None:
        self.file, self.count = file, 0
        self.lines: dict[KeyPath, int] = {}

    def build(self, node: Node, path: KeyPath) -> Any:
        self._admit(node, path, len(path))
        if isinstance(node, ScalarNode):
            return self._scalar(node, path)
        if isinstance(node, SequenceNode):
            self.lines.update({(*path, i): item.start_mark.line + 1 for i, item in enumerate(node.value)})
            return [self.build(item, (*path, i)) for i, item in enumerate(node.value)]
        pairs = self._pairs(node, path, len(path))
        self.lines.update({(*path, name): key.start_mark.line + 1 for name, (key, _) in pairs.items()})
        return {name: self.build(value, (*path, name)) for name, (_, value) in pairs.items()}

    def _pairs(self, node: Node, path: KeyPath, depth: int) -> dict[str, tuple[Node, Node]]:
        if not isinstance(node, MappingNode):
            raise self._error(node, path, "only a mapping can be merged with <<", "Point the alias at a mapping.")
        own: dict[str, tuple[Node, Node]] = {}
        sources: list[Node] = []
        for key, value in node.value:
            self._admit(key, path, depth)
            if not isinstance(key, ScalarNode):
                raise self._error(key, path, "a key must be a name", "Put it in quotes.")
            if key.tag == _TAG + "merge":
                sources += value.value if isinstance(value, SequenceNode) else [value]
            elif key.value in own:
                cause = f"this key is repeated; it first stands on line {own[key.value][0].start_mark.line + 1}"
                raise self._error(key, (*path, key.value), cause, "Remove or rename one of the two.")
            else:
                own[key.value] = key, value
        merged = {}
        for source in reversed(sources):  # the first prevails
            self._admit(source, path, depth)
            merged.update(self._pairs(source, path, depth + 1))
        return merged | own

    def _scalar(self, node: ScalarNode, path: KeyPath) -> Any:
        kind, text = str(node.tag).removeprefix(_TAG), node.value
        try:
            match kind:
                case "null":
                    return None
                case "bool":
                    return _TRUTH[text.lower()]
                case "int":
                    number = int(text, 0 if re.match(r"[-+]?0[box]", text) else 10)
                    return int(str(number))  # Python cannot print thousands of digits
                case "float":
                    return float(re.sub(r"\.(?=inf|nan)", "", text.lower()))
                case "str" | "timestamp" | "value" | "merge":
                    return text
        except (ValueError, KeyError):
            raise self._error(node, path, f"this cannot be read as {kind}", "Write a plain number or text.") from None
        raise self._error(node, path, f"the tag {kind} is not supported", "Remove it.")

    def _admit(self, node: Node, path: KeyPath, depth: int) -> None:
        text = node.value if isinstance(node, ScalarNode) else ""
        self.count += 1 + len(text) // _LONG_TEXT
        if re.search("[\ud800-\udfff]", text):
            raise self._error(node, path, "an escape here is half of a character", "Write the character itself.")
        if self.count > MAX_VALUES:
            cause = f"with its aliases expanded, the file passes the limit of {MAX_VALUES:,} values"
            raise self._error(node, path[:2], cause, "Use fewer aliases, and move long tables to CSV files.")
        if depth > MAX_DEPTH:
            cause = f"the nesting is deeper than the limit of {MAX_DEPTH}"
            raise self._error(node, path[:2], cause, "Look for an alias that refers to itself.")

    def _error(self, node: Node, path: KeyPath, cause: str, hint: str) -> InputError:
        return InputError(cause, hint, file=self.file, line=node.start_mark.line + 1, key=dotted(path))
