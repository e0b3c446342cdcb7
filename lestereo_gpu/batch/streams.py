"""The pairs of a video of both views, of one video for each camera, and of a ROS recording."""

import itertools
import re
from pathlib import Path

import numpy as np

from lestereo_gpu.batch.listing import Entry, Listing
from lestereo_gpu.batch.pairing import find_side, format_seconds, pair_times, without_side
from lestereo_gpu.cameras.calibration import make_camera
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.errors import InputError
from lestereo_gpu.io import recordings
from lestereo_gpu.io.calibration import parse_calibration
from lestereo_gpu.io.frames import Frame
from lestereo_gpu.io.video import list_times

_NOT_A_CAMERA = re.compile(r"depth|disparity|confidence", re.IGNORECASE)


def list_video(left: Path, right: Path | None = None, prefix: str = "") -> Listing:
    """The frames of two videos are paired by their numbers."""
    times, warnings = list_times(left)
    if right is not None:
        others, more = list_times(right)
        warnings += more
        if len(others) != len(times):
            counts = f"{left} has {len(times)} frames and {right} has {len(others)}"
            warnings.append(
                f"{counts}: they are paired from the start, so check that they are in step"
            )
        times = times[: len(others)]
    entries = [
        Entry(
            f"{prefix}{n:06}",
            str(left),
            str(right or ""),
            frames=Pair(Frame(n), Frame(n)),
            time=f"{t:.6f}",
        )
        for n, t in enumerate(times)
    ]
    return Listing(entries, warnings=warnings)


def list_recording(path: Path, named: str | None) -> Listing:
    """`named` is the value of --topics."""
    images, infos = recordings.list_camera_topics(path)
    topics = _choose_topics(path, images, named)
    stamps, cameras, is_cut_off = recordings.survey(path, topics, infos)
    listing = Listing(
        warnings=[f"{path} is cut off, so only its whole frames are used"] * is_cut_off
    )
    text = (
        recordings.calibration_text(*map(cameras.__getitem__, topics)) if len(cameras) == 2 else ""
    )
    try:
        if text and (projections := parse_calibration(text, f"camera_info of {path}").projections):
            make_camera(projections, f"camera_info of {path}")
    except InputError as error:
        text = ""
        listing.warnings.append(f"{error}; it is left aside, so give --calib for depth")

    left, right = topics.map(stamps.__getitem__)
    steps = np.diff(sorted(left if len(left) > len(right) else right))
    pairs = pair_times(left, right, float(np.median(steps)) / 2 if len(steps) else np.inf)
    for numbers in pairs:
        name = format_seconds(left[numbers[0]])
        frames = Pair(*map(Frame, numbers, topics))
        listing.entries.append(
            Entry(name, str(path), str(path), frames=frames, time=name, camera_info=text)
        )
    if not pairs:
        counts = " and ".join(f"{len(stamps[topic])} on {topic}" for topic in topics)
        raise InputError(f"{path} has no two frames within half a frame's time: it has {counts}")
    for view, topic in enumerate(topics):
        alone = sorted(set(range(len(stamps[topic]))) - {numbers[view] for numbers in pairs})
        listing.unpaired += [f"{topic} at {stamps[topic][n] / 1e9:.6f} s" for n in alone]
    return listing


def _choose_topics(path: Path, topics: list[str], named: str | None) -> Pair[str]:
    listed = ", ".join(topics) or "none"
    if named is not None:
        by_name = {topic.lstrip("/"): topic for topic in topics}
        chosen = [by_name.get(name.strip().lstrip("/")) for name in named.split(",")]
        if len(chosen) != 2 or not chosen[0] or not chosen[1] or chosen[0] == chosen[1]:
            raise InputError(f"--topics must name two of the image topics of {path}: {listed}")
        return Pair(chosen[0], chosen[1])
    cameras = [topic for topic in topics if not _NOT_A_CAMERA.search(topic)]
    if len(cameras) < 2:
        raise InputError(f"{path} holds no two cameras: its image topics are {listed}")
    pairs = [
        Pair(*pair) for pair in itertools.permutations(cameras, 2) if _are_left_and_right(*pair)
    ]
    if len(pairs) != 1:
        raise InputError(f"name the left and right topic of {path} with --topics: it has {listed}")
    return pairs[0]


def _are_left_and_right(first: str, second: str) -> bool:
    """By their words, or else by a number, as in cam0 and cam1."""
    if (find_side(first), find_side(second)) == (0, 1):
        return without_side(first) == without_side(second)
    ours, theirs = (re.split("([0-9]{1,9})", topic) for topic in (first, second))
    differing = [(a, b) for a, b in itertools.zip_longest(ours, theirs, fillvalue="") if a != b]
    (a, b), *more = differing
    return not more and a.isdecimal() and b.isdecimal() and int(a) + 1 == int(b)
