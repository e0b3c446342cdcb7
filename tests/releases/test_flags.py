"""Every flag of a release works. Each of today's has an example, ready for when it is released."""

import numpy as np
import pytest
from calibrations import MIDDLEBURY
from commands import invoke, record, succeed
from PIL import Image
from scenes import render, slanted, write_pair

from lestereo_gpu.cli import cli
from lestereo_gpu.core.pair import Pair
from lestereo_gpu.io import scenes as data_sets
from lestereo_gpu.io.disparity import pfm_bytes
from lestereo_gpu.io.scenes import Truth
from lestereo_gpu.io.weights import packaged_weights, read_weights

# For the commands that match: a flag in use, and where its effect shows in run.json.
MATCHING = {
    "--backend cpu": ("settings backend", "cpu"),
    "--baseline 0.2 --focal 90": ("camera baseline", 0.2),
    "--calib calib.txt": ("camera baseline", 0.12),
    "--calib-unit cm --calib calib.txt": ("camera baseline", 1.2),
    "--cells 9,4": ("settings cells", [9, 4]),
    "--config config.toml": ("settings radius", 2),
    "--cost color": ("settings cost", "color"),
    "--cuts host": ("settings cuts", "host"),
    "--device 0 --backend cpu": ("settings device", 0),
    "--focal 90 --baseline 0.2": ("camera focal", 90),
    "--iterations 2": ("settings iterations", 2),
    "--keep-all-points": ("settings keep_all_points", True),
    "--max-depth 9 --focal 90 --baseline 0.2": ("settings max_depth", 9),
    "--min-depth 1 --focal 90 --baseline 0.2": ("settings min_depth", 1),
    "--scale 0.75": ("settings scale", 0.75),
    "--max-disparity 13": ("disparity_range", [0, 13]),
    "--mccnn-weights own.npz --cost mccnn-fast": ("settings cost", "mccnn-fast"),
    "--min-disparity 2": ("settings min_disparity", 2),
    "--neighbors 8": ("settings neighbors", 8),
    "--no-postprocess": ("settings postprocess", False),
    "--pool processes": ("settings pool", "processes"),
    "--preset fast": ("settings median_radius", 0),
    "--ransac 2": ("settings ransac", 2),
    "--seed 5": ("settings seed", 5),
    "--smoothness 0.3": ("settings smoothness", 0.3),
    "--solver pymaxflow": ("settings solver", "pymaxflow"),
    "--warmup 1": ("settings warmup", 1),
    "--workers 3": ("settings workers", 3),
}
# A flag in use, what the command then prints or writes, and whether the flag causes or prevents it.
EFFECTS = {
    "--bands 1": ("little-matched", True),
    "--mask-left half.png": ("50.0% of the left image is masked", True),
    "--mask-right half.png": ("50.0% of the right image is masked", True),
    "--no-rectify --calib raw.yml": ("rectified already", False),
    "--nodata 7": ("of the left image is masked", True),
    "--out elsewhere": ("elsewhere", True),
    "--quiet": ("using the CPU", False),
}
# Whole commands, with their exit status and what they print. The last flag is the one on show.
COMMANDS = {
    "run --right in/a/im1.png --left in/a/im0.png": (0, "disparity.pfm"),
    "run --left in/a/im0.png --right in/a/im1.png": (0, "disparity.pfm"),
    "run --stereo both.png": (0, "disparity.pfm"),
    "run --stereo both.png --stereo-layout lr": (0, "disparity.pfm"),
    "run --scene in/a --prior in/a/disp0GT.pfm": (0, "disparity.pfm"),
    "run --scene in/a --prior-kind depth": (2, "is for the file of --prior"),
    "run --scene in/a": (0, ", 0.0% by over 2 px"),
    "run --stereo both.png --truth in/a/disp0GT.pfm": (0, ", 0.0% by over 2 px"),
    "run --stereo both.png --truth times4.png --truth-scale 4": (0, ", 0.0% by over 2 px"),
    "run --scene in/a --save planes": (0, "planes.npy"),
    "run --scene in/a --cost-volume volume.npy": (0, "100.0% by over 2 px"),
    "run --scene in/a --rectify": (2, "rectifying needs a calibration"),
    "run --scene nowhere --verbose": (2, "Traceback"),
    "demo --save cloud --max-depth 0.1": (0, "empty-cloud"),
    "demo --save cloud --min-depth 99": (0, "empty-cloud"),
    "demo --save cloud": (0, "cloud.ply"),
    "demo --cost-volume volume.npy": (0, "100.0% by over 2 px"),
    "demo --seed -1 --verbose": (2, "Traceback"),
    "batch in --out out --save depth": (1, "depth and cloud need a calibration"),
    "batch in --out out --cost-volume volume.npy": (2, "im0.acrt"),
    "batch in --out out --rectify": (1, "rectifying needs a calibration"),
    "batch in --out out --redo": (0, "1 done"),
    "batch in --out out --sequence": (0, "1 done"),
    "batch in --out out --scheduler no-such-scheme://x": (2, "no Dask scheduler answers"),
    "batch in/a --out out --stereo-layout tb": (0, "2 done"),
    "batch list.csv --out out --truth-scale 4": (0, "1 done"),
    "batch in --out out --calib calib.txt --export rgbd": (0, "rgbd"),
    "batch in --out out --topics a,b": (2, "ROS bag"),
    "calibrate in --square 1 --board 9": (2, "inner corners"),
    "calibrate in --board 9x6 --square 0": (2, "square"),
    "calibrate in --board 9x6 --square 1 --calib-unit px": (2, "'mm'"),
    "calibrate in --board 9x6 --square 1 --lens flat": (2, "'fisheye'"),
    "calibrate in --board 9x6 --square 1 --out rig.png": (2, ".yml"),
    "calibrate in --board 9x6 --square 1 --quiet": (2, "board"),
    "calibrate in/a --board 9x6 --square 1 --stereo-layout tb": (2, "of 2 pairs"),
    "calibrate in --board 9x6 --square 1 --topics a,b": (2, "ROS bag"),
    "calibrate nowhere --board 9x6 --square 1 --verbose": (2, "Traceback"),
    "batch nowhere --out out --verbose": (2, "Traceback"),
    "eval in/a/disp0GT.pfm --scene in/a": (0, "bad0.5"),
    "eval in/a/disp0GT.pfm --truth in/a/disp0GT.pfm": (0, "bad0.5"),
    "eval in/a/disp0GT.pfm --scene in/a --json": (0, '"mean_all": 0.0'),
    "eval in/a/disp0GT.pfm --scene in/a --mask white.png": (0, "white"),
    "eval in/a/disp0GT.pfm --scene in/a --error-map in": (1, "in is a folder"),
    "eval times4.png --scene in/a --json --scale 4": (0, '"bad0.5_all": 0.0'),
    "eval in/a/disp0GT.pfm --truth times4.png --json --truth-scale 4": (0, '"bad0.5_all": 0.0'),
    "eval nowhere --scene in/a --verbose": (2, "Traceback"),
    "doctor --device -1": (2, "not in the range"),
    "doctor --verbose": (0, "instruction set"),
    **{f"{command} --help": (0, "Examples:") for command in cli.commands},
}
RAW_RIG = """M1: [90, 0, 32, 0, 90, 24, 0, 0, 1]
M2: [90, 0, 32, 0, 90, 24, 0, 0, 1]
D1: [0, 0, 0, 0, 0]
D2: [0, 0, 0, 0, 0]
R: [0.2, 0, 0]
T: [-0.1, 0, 0]
"""
STARTS = {"run": "run --scene in/a", "batch": "batch in", "demo": "demo"}


def flags_of(command):
    options = [*cli.commands[command].params]
    names = {name for option in options for name in (*option.opts, *option.secondary_opts)}
    return {name for name in names if name.startswith("--")} | {"--help"}


def shown(command):
    whole = [line.split() for line in COMMANDS if line.startswith(command)]
    last = {next(word for word in words[::-1] if word.startswith("--")) for words in whole}
    uses = {use.split()[0] for use in MATCHING | EFFECTS if command in STARTS}
    return last | (uses & flags_of(command))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    left, right, truth = render(slanted, 48, 64)
    left[..., 0], right[..., 0], left[20:23, 30:33] = 7, 7, 7  # a blank band, and a spot
    write_pair(tmp_path / "in/a", left, right, names=("im0.png", "im1.png"))
    (tmp_path / "in/a/disp0GT.pfm").write_bytes(pfm_bytes(truth))
    pictures = {"both": np.hstack([left, right]), "times4": 4 * truth, "white": 0 * truth + 255}
    pictures["half"] = pictures["white"] * (np.arange(48) < 24)[:, None]
    for name, values in pictures.items():
        Image.fromarray(np.uint8(values)).save(f"{name}.png")
    (tmp_path / "calib.txt").write_text(MIDDLEBURY)
    (tmp_path / "raw.yml").write_text(RAW_RIG)
    (tmp_path / "config.toml").write_text("radius = 2")
    (tmp_path / "list.csv").write_text("left,right,truth\nin/a/im0.png,in/a/im1.png,times4.png")
    np.save("volume.npy", np.float32([0.4, 0, 0.4])[:, None, None] + 0 * truth)
    np.savez("own.npz", **read_weights(packaged_weights(False)))
    monkeypatch.setattr(data_sets, "motorcycle", lambda: (Pair(left, right), Truth(truth)))
    return tmp_path


@pytest.mark.parametrize("command", cli.commands)
def test_each_flag_of_today_has_an_example(command):
    assert shown(command) == flags_of(command)


def test_each_released_flag_has_an_example(interface):
    for command, flags in interface["flags"].items():
        assert set(flags) <= shown(command), command


def uses_of(table):
    return [
        (command, use)
        for command in STARTS
        for use in table
        if {word for word in use.split() if word.startswith("--")} <= flags_of(command)
    ]


@pytest.mark.parametrize(("command", "use"), uses_of(EFFECTS))
def test_a_flag_changes_what_is_said(files, command, use):
    (text, is_caused), words = EFFECTS[use], use.split()
    others = words[1:] if words[1:2] and words[1].startswith("--") else []
    for flags, expected in ((words, is_caused), (others, not is_caused)):
        start = STARTS[command].split() + ["--redo"] * (command == "batch")
        ended = succeed(*start, "--out", "out", *flags)
        assert (text in ended.out + ended.err) == expected


@pytest.mark.parametrize(("command", "use"), uses_of(MATCHING))
def test_a_flag_shows_in_the_record(files, command, use):
    succeed(*STARTS[command].split(), "--out", "out", *use.split())
    found, (place, expected) = (
        record(files / ("out/a" if command == "batch" else "out")),
        MATCHING[use],
    )
    for key in place.split():
        found = found[key]
    assert found == (pytest.approx(expected) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_answers(files, line):
    ended, (status, text) = invoke(*line.split()), COMMANDS[line]
    assert ended.status == status, ended.err
    assert text in ended.out + ended.err
