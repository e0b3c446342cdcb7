"""The top-level names and values of an XML, YAML or JSON calibration."""

import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import yaml

from lestereo_gpu.errors import InputError

_MOST_NUMBERS = 64  # in one entry


def markup_pairs(text: str, name: object) -> list[tuple[str, str]]:
    try:
        return list(_xml_pairs(text.lstrip()) if text.lstrip()[:1] == "<" else _yaml_pairs(text))
    except (yaml.YAMLError, ElementTree.ParseError, RecursionError, ValueError) as error:
        raise InputError(f"{name} cannot be parsed: {' '.join(str(error).split())}") from error


def _xml_pairs(text: str) -> Iterator[tuple[str, str]]:
    if "<!ENTITY" in text:
        raise ValueError("it defines entities")
    # The text is decoded already, so a declared encoding no longer holds.
    for element in ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text)):
        name, data = element.tag.rpartition("}")[2], element.find("{*}data")
        yield name, " ".join((element if data is None else data).itertext())


def _yaml_pairs(text: str) -> Iterator[tuple[str, str]]:
    # OpenCV's "%YAML:1.0" is not YAML. Composing builds no objects, so its tags need no handling.
    text = re.sub(r"^\s*%YAML.*", "", text, flags=re.MULTILINE).expandtabs(4)
    for document in yaml.compose_all(text, yaml.BaseLoader):
        if isinstance(document, yaml.MappingNode):
            for name, node in document.value:
                if isinstance(name, yaml.ScalarNode):
                    yield name.value, _flattened(node, 3)


def _flattened(node: Any, depth: int) -> str:
    if isinstance(node, yaml.ScalarNode):
        return str(node.value)[:4096]
    if isinstance(node, yaml.MappingNode):
        children = [value for name, value in node.value if name.value == "data"]
    else:
        children = node.value
    if depth == 0 or len(children) > _MOST_NUMBERS:
        return "a-long-list"
    return " ".join(_flattened(child, depth - 1) for child in children)[:4096]
