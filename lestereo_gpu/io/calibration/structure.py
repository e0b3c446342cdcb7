"""Finds a rig's parts among any named numbers, by their shapes and by the words in their names."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from lestereo_gpu.errors import InputError
from lestereo_gpu.io.calibration.entries import BARE, Entries
from lestereo_gpu.io.calibration.values import DISTORTION_COUNTS

# OpenCV's name for each part of the rig, and what a note calls it.
_OF_EACH_CAMERA = {"M": "camera matrix", "D": "distortion", "R": "rectifying rotation"}
_OF_EACH_CAMERA |= {"P": "projection", "size": "image size"}
_OF_THE_RIG = {"R": "the rotation", "T": "the translation", "Q": "Q", "size": "the image size"}

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
_GLUED_SIDE = re.compile(r"(k|m|d|p|r|cm|mtx|dist|.*matrix|.*coeffs|distortion)([lr])")
_DISTORTION = re.compile(r"\b(d|kc|dc)\b|dist|coef")
_ROTATION, _TRANSLATION = re.compile(r"\b(r|om|rvec)\b|\brot"), re.compile(r"\b(t|tvec)\b|\btra")
_SIZE = re.compile(r"size|\bres\b|resolution|shape|\bdim")
_NOT_AN_IMAGE = re.compile(r"board|pattern|grid|square|win|roi")
_DERIVED = re.compile(r"new|opt|rect|proj|undist|init|guess|rgb|colou?r|depth")
_COEFFICIENTS = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"


class Part(NamedTuple):
    name: str  # for messages
    words: str  # of its name, in lower case, with spaces between
    side: int | None  # where a word says left or right
    number: tuple[int, ...]  # else what may tell the cameras apart: a digit, or the file's place
    values: np.ndarray


def with_usual_names(entries: Entries) -> tuple[Entries, tuple[str, ...]]:
    """The entries with the rig's parts under OpenCV's names, and a note on those that changed."""
    candidates = defaultdict(list)
    for place, file in enumerate(entries.files):
        numbers = list(file.all_numbers())
        for name, values in (*numbers, *_gather_scalars(numbers)):
            part = _describe(name, values, Path(file.source).stem, place, len(entries.files) > 1)
            for role, found in _classify(part):
                candidates[role].append(part._replace(values=found))
    parts = _assign(candidates, entries.source)

    plain = {role: re.sub(r"[^A-Za-z0-9]", "", part.name) for role, part in parts.items()}
    taken = {name.lower() for name in (*parts, *plain.values())}
    pairs = [pair for pair in entries.pairs if re.sub(r"\W|_", "", pair[0]).lower() not in taken]
    pairs += [(role, " ".join(map(str, part.values.flat))) for role, part in parts.items()]
    if "T" in parts and (unit := re.search(r"\b(mm|cm|m)$", parts["T"].words)):
        pairs.append(("unit", unit[1]))
    renamed = ", ".join(
        f"{part.name} for {_meaning(role)}"
        for role, part in parts.items()
        if plain[role].upper().replace("K", "M") != role.upper() and "size" not in role
    )
    return Entries(entries.source, pairs), (f"{entries.source}: took {renamed}",) * bool(renamed)


def _meaning(role: str) -> str:
    if role in _OF_THE_RIG:
        return _OF_THE_RIG[role]
    return f"the {'left' if role[-1] == '1' else 'right'} {_OF_EACH_CAMERA[role[:-1]]}"


def _gather_scalars(numbers: list[tuple[str, np.ndarray]]) -> Iterator[tuple[str, np.ndarray]]:
    """The matrices, distortions and sizes that are written as one number to an entry."""
    groups = defaultdict[str, dict[str, float]](dict)
    keys = "|".join(("fx", "fy", "cx", "cy", "width", "height", *_COEFFICIENTS))
    for name, values in numbers:
        if len(values) == 1 and (
            key := re.search(rf"(?<![a-z])({keys})(?![a-z0-9])", name.lower())
        ):
            groups[name[: key.start()] + "*" + name[key.end() :]][key[1]] = values[0]
    for name, own in groups.items():
        if own.keys() >= {"fx", "cx", "cy"}:
            values = np.array([own["fx"], own.get("fy", own["fx"]), own["cx"], own["cy"]])
            yield name.replace("*", " intrinsics "), values
        if "k1" in own:
            is_fisheye = own.keys() & set(_COEFFICIENTS) == {"k1", "k2", "k3", "k4"}
            terms = ("k1", "k2", "k3", "k4") if is_fisheye else _COEFFICIENTS
            yield name.replace("*", " distortion "), np.array([own.get(key, 0) for key in terms])
        if own.keys() >= {"width", "height"}:
            yield name.replace("*", " size "), np.array([own["width"], own["height"]])


def _describe(name: str, values: np.ndarray, stem: str, place: int, of_several: bool) -> Part:
    name = stem if name == BARE else " ".join(name.removesuffix(".data").split())
    words = [word.lower() for word in _WORD.findall(name)]
    if words and (glued := _GLUED_SIDE.fullmatch(words[-1])):
        words[-1:] = glued.groups()
    side, digits = _find_side(words), [int(word[:9]) for word in words if word.isdecimal()]
    if of_several and side is None and not digits:
        side = _find_side(["", *(word.lower() for word in _WORD.findall(stem))])
    shown = f"{name} of {stem}" if of_several and name != stem else name
    return Part(shown, " ".join(words), side, (*digits, place), values)


def _find_side(words: list[str]) -> int | None:
    """A lone R is a rotation, so a letter counts only after another word, or as an L."""
    sides = {side for side, word in enumerate(("left", "right")) if word in "".join(words)}
    sides = (
        sides
        or {"lr".index(w) for w in words[1:] if w in ("l", "r")}
        or {0 for w in words if w == "l"}
    )
    is_prefix = words[:1] == ["r"] and len(words) > 1 and re.match("[mkdc]|int", words[1])
    return sides.pop() if len(sides) == 1 else 1 if is_prefix and not sides else None


def _classify(part: Part) -> Iterator[tuple[str, np.ndarray]]:
    """The roles that the numbers can have. "pose" is a 4 x 4 motion."""
    words, values, count = part.words, part.values, len(part.values)
    is_a_row = re.search(r"\.[0-9]+$", part.name.partition(" of ")[0])
    if count == 9 and _is_rotation(values.reshape(3, 3)):
        yield "R", values
    elif count == 9 and any(map(_is_camera, (values.reshape(3, 3), values.reshape(3, 3).T))):
        yield "M", values
    elif count in (12, 16) and _is_rotation(values[:12].reshape(3, 4)[:, :3]):
        yield "pose", np.append(values[:12], [0, 0, 0, 1]).reshape(4, 4)
    elif count == 12 and _is_camera(values.reshape(3, 4)[:, :3]):
        yield "P", values
    elif count == 16 and values[0] == values[5] == 1 and not values[10]:
        yield "Q", values
    elif is_a_row and count < 5:
        return
    elif count == 4 and values.min() > 10 and re.search(r"\bk\b|intrin|camera", words):
        yield "M", np.array([values[0], 0, values[2], 0, values[1], values[3], 0, 0, 1])
    elif count in DISTORTION_COUNTS and _DISTORTION.search(words):
        yield "D", values
    elif count == 3 and _ROTATION.search(words) and not _TRANSLATION.search(words):
        yield "R", values
    elif count == 3 and _TRANSLATION.search(words):
        yield "T", values
    elif count == 2 and _SIZE.search(words) and not _NOT_AN_IMAGE.search(words):
        is_size = values.min() >= 32 and not (values % 1).any()
        yield from [("size", values[::-1] if "shape" in words else values)] * bool(is_size)


def _is_rotation(matrix: np.ndarray) -> bool:
    return bool(abs(matrix @ matrix.T - np.eye(3)).max() < 0.01)


def _is_camera(matrix: np.ndarray) -> bool:
    return matrix[2].tolist() == [0, 0, 1] and not matrix[1, 0] and min(np.diag(matrix)[:2]) > 2


def _assign(candidates: dict[str, list[Part]], source: str) -> dict[str, Part]:
    """One part for each of OpenCV's names that the candidates can fill."""
    found: dict[str, Part] = {}
    for role in ("M", "D", "P", "size"):
        found |= _of_each_camera(role, candidates[role], source)
    if sizes := [part for part in candidates["size"] if "size2" not in found]:
        found["size"] = sizes[0]
    found |= _choose("Q", candidates["Q"], source)

    def is_of_the_rig(part: Part) -> bool:
        """A pose has no camera of its own, or names both, or is said to be the second's."""
        is_plain = part.side is None and len(part.number) == 1
        return is_plain or bool(re.search(r"of camera 2|1 (to )?2$|0 (to )?1$|12$", part.words))

    rig = {role: [p for p in candidates[role] if is_of_the_rig(p)] for role in ("R", "T", "pose")}
    own = {role: [p for p in candidates[role] if not is_of_the_rig(p)] for role in rig}
    if rig["T"] or not (rig["pose"] or own["pose"] or own["T"]):
        pose = _choose("R", rig["R"], source) | _choose("T", rig["T"], source)
        return found | pose | _of_each_camera("R", own["R"], source)
    return found | _split_motion(rig["pose"], own, source)


def _split_motion(whole: list[Part], own: dict[str, list[Part]], source: str) -> dict[str, Part]:
    """R and T from a 4 x 4 motion between the cameras, or from each camera's own pose."""
    if whole:
        part = _choose("T", whole, source)["T"]
        is_backwards = re.search(r"right to left|left from right|\bt left right", part.words)
        motion = np.linalg.inv(part.values) if is_backwards else part.values
    else:
        poses = own["pose"] or [_as_motion(shift, own["R"]) for shift in own["T"]]
        first, second = (
            _of_each_camera("T", poses, source).values() if poses[1:] else (None, poses[0])
        )
        is_placed = re.search(
            r"(body|imu|world|base) t |\bt (body|imu|world|base)|pose", second.words
        )
        start, end = (np.eye(4) if one is None else one.values for one in (first, second))
        motion = np.linalg.inv(end) @ start if is_placed else end @ np.linalg.inv(start)
        part = second._replace(name=" with ".join(one.name for one in (first, second) if one))
    return {"R": part._replace(values=motion[:3, :3]), "T": part._replace(values=motion[:3, 3])}


def _as_motion(shift: Part, turns: list[Part]) -> Part:
    """A translation, with the rotation of the same camera if there is one."""
    motion = np.eye(4)
    for turn in turns:
        if (turn.side, turn.number) == (shift.side, shift.number) and "rect" not in turn.words:
            values = turn.values
            motion[:3, :3] = values.reshape(3, 3) if len(values) == 9 else cv2.Rodrigues(values)[0]
    motion[:3, 3] = shift.values
    return shift._replace(values=motion)


def _of_each_camera(role: str, parts: list[Part], source: str) -> dict[str, Part]:
    """The words left and right tell the cameras apart, or else the two lowest numbers do."""
    sides = [[part for part in parts if part.side == side] for side in (0, 1)]
    if not all(sides):
        numbered = [part for part in parts if len(part.number) > 1] or parts
        numbers = sorted({part.number for part in numbered})[:2]
        sides = [[part for part in numbered if part.number == number] for number in numbers]
    if len(sides) == 2:
        return _choose(f"{role}1", sides[0], source) | _choose(f"{role}2", sides[1], source)
    if role in ("M", "T") and len({part.values.tobytes() for part in parts}) > 1:
        names = ", ".join(dict.fromkeys(part.name for part in parts[:6]))
        raise InputError(f"{source}: {names} do not say which camera is which: add left and right")
    return {}


def _choose(role: str, parts: list[Part], source: str) -> dict[str, Part]:
    """OpenCV's own name wins, and a name such as "new_matrix" loses."""

    def rank(part: Part) -> tuple[bool, bool]:
        is_usual = re.sub(r"\W|_", "", part.name.partition(" of ")[0]).upper() == role.upper()
        return not is_usual, bool(_DERIVED.search(part.words))

    def essence(part: Part) -> bytes:
        """The same part may be given as a vector and a matrix, or with further zeros."""
        is_vector = role[0] == "R" and len(part.values) == 3
        values = cv2.Rodrigues(part.values)[0] if is_vector else part.values
        return np.trim_zeros(values.ravel().round(4) + 0.0, "b").tobytes()

    best = [part for part in parts if rank(part) == min(map(rank, parts))]
    if len({essence(part) for part in best}) > 1:
        names = ", ".join(dict.fromkeys(part.name for part in best[:6]))
        what = _meaning(role if role[0] != "T" else "T")
        raise InputError(f"{source}: {what} could be any of {names}: keep only one of them")
    return {role: best[0]} if best else {}
