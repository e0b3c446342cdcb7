"""The names and values of an XML, YAML or JSON calibration. Nested names are joined by dots."""

import base64
import functools
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration.binary import as_text
from lestereo_gpu.io.calibration.entries import MAX_NUMBERS, TOO_LONG

_MAX_DEPTH = 6
_BASE64 = "$base64$"  # as OpenCV marks it in JSON
_BASE64_TYPES = {"d": "<f8", "f": "<f4", "i": "<i4"}
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//.*|/\*(?s:.*?)(?:\*/|\Z)')


def markup_pairs(text: str, name: object) -> list[tuple[str, str]]:
    try:
        return list(_xml_pairs(text.lstrip()) if text.lstrip()[:1] == "<" else _yaml_pairs(text))
    except (yaml.YAMLError, ElementTree.ParseError, RecursionError, ValueError) as error:
        raise InputError(f"{name} cannot be parsed: {' '.join(str(error).split())}") from error


def _xml_pairs(text: str) -> Iterator[tuple[str, str]]:
    if "<!ENTITY" in text:
        raise ValueError("it defines entities")
    # The text is decoded already, so a declared encoding no longer holds.
    yield from _xml_children(ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text)), ())


def _xml_children(parent: ElementTree.Element, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    for element in parent:
        name, data = (*path, element.tag.rpartition("}")[2][:100]), element.find("{*}data")
        holder = element if data is None else data
        value = " ".join(holder.itertext())
        yield ".".join(name), _from_base64(value) if holder.get("type_id") == "binary" else value
        if data is None and len(name) < _MAX_DEPTH:
            yield from _xml_children(element, name)


def _yaml_pairs(text: str) -> Iterator[tuple[str, str]]:
    # OpenCV's "%YAML:1.0", "name:value" and comments in JSON are not YAML. Composing builds no
    # objects, so its tags need no handling.
    text = re.sub(r"^[ \t]*%YAML.*", "", text, flags=re.MULTILINE).expandtabs(4)
    if text.lstrip()[:1] in "{/":
        text = _STRING_OR_COMMENT.sub(lambda found: found[1] or "", text)
    text = re.sub(r"^( *[A-Za-z_][\w.]*:)(?=[^\s/:])", r"\1 ", text, flags=re.MULTILINE)
    walk = _Walk()
    for document in yaml.compose_all(text, yaml.BaseLoader):
        if isinstance(document, yaml.MappingNode):
            yield from walk.pairs(document, ())


class _Walk:
    """A walk over YAML nodes that takes each once, since aliases can stand for billions."""

    def __init__(self) -> None:
        self._entered: set[Any] = set()
        self._flattened = functools.cache(self._flatten)

    def pairs(self, node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
        if path:
            yield ".".join(path), self._flattened(node, 3)
        if node in self._entered:
            return
        self._entered.add(node)
        if isinstance(node, yaml.MappingNode):
            children = [(k.value, v) for k, v in node.value if isinstance(k, yaml.ScalarNode)]
        elif isinstance(node, yaml.SequenceNode) and len(node.value) <= MAX_NUMBERS:
            nested = any(not isinstance(child, yaml.ScalarNode) for child in node.value)
            children = [(str(index), child) for index, child in enumerate(node.value) if nested]
        else:
            return
        for name, child in children if len(path) < _MAX_DEPTH else ():
            yield from self.pairs(child, (*path, name[:100]))

    def _flatten(self, node: Any, depth: int) -> str:
        if isinstance(node, yaml.ScalarNode):
            text = str(node.value)[:4096]
            is_base64 = node.tag.endswith(":binary") or text.startswith(_BASE64)
            return _from_base64(text.removeprefix(_BASE64)) if is_base64 else text
        if isinstance(node, yaml.MappingNode):
            children = [value for name, value in node.value if name.value == "data"]
        else:
            children = node.value
        if depth == 0 or len(children) > MAX_NUMBERS:
            return TOO_LONG
        return " ".join(self._flattened(child, depth - 1) for child in children)[:4096]


def _from_base64(text: str) -> str:
    """OpenCV's: 24 bytes that name the type, and then the values."""
    if len(text) >= 4096:
        return TOO_LONG
    data = base64.b64decode(text)
    kind = _BASE64_TYPES.get(data[:24].strip(b" \0")[-1:].decode())
    return as_text(np.frombuffer(data[24:], kind)) if kind else "binary-data"
