"""The options that `run`, `batch` and `demo` share, and help that shows them in groups."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lestereo_gpu.errors import InputError, SettingError
from lestereo_gpu.results.outputs import EXTRAS, parse_extras
from lestereo_gpu.settings import CHOICES, PRESETS, SINGLE_LEVEL, Settings

if TYPE_CHECKING:
    from lestereo_gpu.matching.job import Options

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path, readable=False)


class Option(click.Option):
    def __init__(self, *arguments: Any, section: str, **attributes: Any) -> None:
        super().__init__(*arguments, **attributes)
        self.section = section


class Command(click.Command):
    """Help starts with the examples in the docstring, and lists options by section."""

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order in which a newcomer needs them


def section(title: str, *options: tuple[str, dict[str, Any], str]) -> Decorator:
    """Adds options under one title of the help. Each is its flags, its kind, and its help."""

    def decorate(command: Any) -> Any:
        for flag, kind, text in reversed(options):
            add_option = click.option(*flag.split(), cls=Option, section=title, help=text, **kind)
            command = add_option(command)
        return command

    return decorate


def _remember_verbose(context: click.Context, _: click.Parameter, value: bool) -> None:
    if value:
        context.ensure_object(dict)["verbose"] = True


def _choice(values: Sequence[Any]) -> dict[str, Any]:
    return {"type": click.Choice(values)}


FILE, FOLDER = {"type": PATH, "metavar": "FILE"}, {"type": PATH, "metavar": "DIR"}
WHOLE, REAL = {"type": int, "metavar": "N"}, {"type": float, "metavar": "X"}
FLAG, FILES = {"is_flag": True, "default": None}, {**FILE, "multiple": True}
_LISTS, _EITHER = {"multiple": True, "metavar": "LIST"}, {"default": None}
_FIRST = {**FLAG, "is_eager": True, "expose_value": False, "callback": _remember_verbose}

OUT = "-o --out", {**FOLDER, "default": "lestereo-out"}, "Default: lestereo-out."
UNIT = _choice(["m", "cm", "mm"])
STEREO_LAYOUT = "--stereo-layout", _choice(["lr", "rl", "tb", "bt"]), "Of both views in one image."
TOPICS = (
    "--topics",
    {"metavar": "LEFT,RIGHT"},
    "A recording's image topics. Default: found by name.",
)
_VERBOSE = "--verbose", _FIRST, "Show the traceback of an error."
verbose_option = section("Options", _VERBOSE)
speech_options = section(
    "Options", ("-q --quiet", FLAG, "Print only warnings and errors."), _VERBOSE
)
pixel_options = section(
    "Pixels",
    STEREO_LAYOUT,
    ("--mask-left", FILE, "An image that is non-zero at the pixels to use."),
    ("--mask-right", FILE, "The same for the right view."),
    ("--nodata", REAL, "A pixel value that means no data, beside NaN and a TIFF's own."),
    ("--bands", {"metavar": "LIST"}, "The bands to match, counted from 1. Default: 1,2,3."),
)
what_options = section(
    "What to run",
    ("--preset", _choice(list(PRESETS)), "Default: balanced."),
    ("--min-disparity", WHOLE, "A left pixel at x matches x - d. May be negative."),
    ("--max-disparity", WHOLE, "Inclusive. Default: the scene's own, or found from the images."),
    ("--scale", REAL, "Match at this fraction of the size, such as 0.25. Results stay full size."),
    ("--seed", WHOLE, "The same seed gives the same result. Default: 0."),
    ("--no-postprocess", FLAG, "Match the left view only, and leave it raw."),
    ("--save", _LISTS, f"More outputs, with commas between: {', '.join(EXTRAS)}; or all."),
    ("--min-depth", REAL, "Leave nearer points out of the cloud. In metres."),
    ("--max-depth", REAL, "Leave further points out of the cloud."),
    ("--keep-all-points", FLAG, "Keep far, noisy points and specks in the cloud."),
)
camera_options = section(
    "Cameras",
    ("--calib", FILES, "OpenCV, ROS, Kalibr, KITTI, ZED and more. Repeat it, or name a folder."),
    ("--focal", REAL, "Focal length in pixels, in place of --calib."),
    ("--baseline", REAL, "Distance between the cameras, in metres unless --calib-unit is set."),
    ("--calib-unit", UNIT, "The unit of the calibration's lengths."),
    ("--rectify/--no-rectify", _EITHER, "Whether the pair is raw. Default: judged by matches."),
)
where_options = section(
    "Where to run",
    ("--backend", _choice(CHOICES["backend"]), "Default: auto, a GPU where one works and pays."),
    ("--device", WHOLE, "Which GPU, counted from 0."),
)
worker_options = section(
    "Workers and solvers",
    ("--workers", WHOLE, "Default: one for each usable core."),
    ("--cuts", _choice(CHOICES["cuts"]), "Where CUDA makes its cuts. Default: auto, the device."),
    ("--pool", _choice(CHOICES["pool"]), "Default: threads; processes for host cuts, PyMaxflow."),
    ("--solver", _choice(CHOICES["solver"]), "The min-cut solver. Default: grid."),
)
tuning_options = section(
    "Over the preset",
    ("--iterations", WHOLE, "Passes over the grids of each level."),
    ("--warmup", WHOLE, "Passes without smoothness before those."),
    ("--ransac", WHOLE, "RANSAC proposals for each cell, with no pyramid."),
    ("--cells", {"metavar": "LIST"}, "Cell sizes, such as 5,15,25 or 1%,3%,9%: no pyramid."),
    ("--smoothness", REAL, "The weight of the smoothness term (lambda)."),
    ("--neighbors", _choice(CHOICES["neighbors"]), "Of a pixel, in the smoothness term."),
    ("--cost", {"metavar": "NAME"}, f"The matching cost: {', '.join(CHOICES['cost'])}."),
    ("--cost-volume", FILES, "Costs as .acrt, .bin or .npy. Repeat it for the right view's."),
    ("--mccnn-weights", FILE, "Your own MC-CNN weights, as .pt or .npz."),
    ("--config", FILE, "A TOML file with any settings. Flags win over it."),
)


def job_options(flags: dict[str, Any]) -> "Options":
    """Turns the values of the options above into what a job takes."""
    from lestereo_gpu.core.raster import parse_bands
    from lestereo_gpu.matching.job import Options

    # A flag that is not set must leave a config file's value alone.
    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    others = {
        "save": parse_extras(",".join(given.pop("save", ()))),
        "calibration": tuple(path.absolute() for path in given.pop("calib", ())),
        "volumes": tuple(path.absolute() for path in given.pop("cost_volume", ())),
        "redo": given.pop("redo", False),
        "sequence": given.pop("sequence", False),
        "unit": given.pop("calib_unit", None),
        "bands": parse_bands(given.pop("bands", None)),
    }
    for name in ("focal", "baseline", "rectify", "truth_scale", "stereo_layout", "nodata"):
        others[name] = given.pop(name, None)
    others |= {name: given.pop(name, None) for name in ("prior_kind", "export")}
    for name in ("mask_left", "mask_right", "prior"):
        others[name] = given.pop(name).absolute() if name in given else None
    if len(others["volumes"]) > 2:
        raise InputError("give --cost-volume once for the left view, at most once for the right")

    if given.pop("no_postprocess", False):
        given["postprocess"] = False
    if "cells" in given:
        sizes = [size.strip() for size in given["cells"].split(",")]
        given["cells"] = [int(size) if size.isdecimal() else size for size in sizes]
    changes = given
    if "config" in given:
        from lestereo_gpu.io.config import read_config

        changes = read_config(given.pop("config")) | given
        if SINGLE_LEVEL & given.keys():  # a flag overrules the file's pyramid
            changes.pop("levels", None)
    if "cells" in changes:
        changes.setdefault("grow", False)  # sizes that the user names are taken at their word
    if changes.get("mccnn_weights"):
        changes["mccnn_weights"] = Path(changes["mccnn_weights"]).absolute()
    if others["volumes"] and (cost := changes.setdefault("cost", "volume")) != "volume":
        raise InputError(f"--cost-volume is the matching cost, so it cannot go with {cost}")

    preset = changes.pop("preset", "balanced")
    try:
        settings = Settings.preset(preset, **changes)
    except SettingError as error:
        named = " and ".join(f"--{name.replace('_', '-')}" for name in error.names if name in flags)
        raise InputError(f"{error}; see {named}" if named else str(error)) from error
    options = Options(settings, preset, tuple(changes), **others)
    options.camera()  # raises if --focal or --baseline is wrong
    return options
