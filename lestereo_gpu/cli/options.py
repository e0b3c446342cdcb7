"""The options that `run`, `batch` and `demo` share, and help that shows them in groups."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lestereo_gpu.errors import InputError
from lestereo_gpu.results.outputs import EXTRAS, checked_extras
from lestereo_gpu.settings import CHOICES, PRESETS, Settings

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
            if record := parameter.get_help_record(ctx):
                sections.setdefault(getattr(parameter, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order in which a newcomer needs them


def section(title: str, *options: tuple[str, str, dict[str, Any]]) -> Decorator:
    """Each option is its flag, its help, and its other attributes."""

    def decorate(function: Any) -> Any:
        for flag, text, attributes in reversed(options):
            function = click.option(flag, cls=Option, section=title, help=text, **attributes)(
                function
            )
        return function

    return decorate


def _remember_verbose(context: click.Context, _: click.Parameter, value: bool) -> None:
    if value:
        context.ensure_object(dict)["verbose"] = True


verbose_option = click.option(
    "--verbose", is_flag=True, is_eager=True, expose_value=False, callback=_remember_verbose,
    help="Show the traceback of an error.",
)  # fmt: skip

FILE = {"type": PATH, "metavar": "FILE"}
FOLDER = {"type": PATH, "metavar": "DIR"}
_WHOLE = {"type": int, "metavar": "N"}
_REAL = {"type": float, "metavar": "X"}


def _choice(name: str) -> dict[str, Any]:
    return {"type": click.Choice(CHOICES[name])}


what_options = section(
    "What to run",
    ("--preset", "Default: balanced.", {"type": click.Choice(list(PRESETS))}),
    ("--min-disparity", "A left pixel at x matches x - d. May be negative.", _WHOLE),
    ("--max-disparity", "Inclusive. Default: the scene's own, or found from the images.", _WHOLE),
    ("--seed", "The same seed gives the same result. Default: 0.", _WHOLE),
    ("--no-postprocess", "Match the left view only, and leave it raw.", {"is_flag": True}),
    (
        "--save",
        f"More outputs, with commas between: {', '.join(EXTRAS)}.",
        {"multiple": True, "metavar": "LIST"},
    ),
)
camera_options = section(
    "Cameras",
    (
        "--calib",
        "Middlebury, OpenCV, ROS, KITTI or a Q matrix. Repeat it for two files.",
        {**FILE, "multiple": True},
    ),
    ("--focal", "Focal length in pixels, in place of --calib.", _REAL),
    ("--baseline", "Distance between the cameras, in metres unless --calib-unit is set.", _REAL),
    (
        "--calib-unit",
        "The unit of the calibration's lengths.",
        {"type": click.Choice(["m", "cm", "mm"])},
    ),
    (
        "--rectify/--no-rectify",
        "Whether the pair is raw. Default: judged from the images.",
        {"default": None},
    ),
)
where_options = section(
    "Where to run",
    ("--backend", "Default: auto, a GPU where one works.", _choice("backend")),
    ("--device", "Which GPU, counted from 0.", _WHOLE),
    ("--workers", "Default: one for each usable core.", _WHOLE),
    ("--pool", "Default: processes with CUDA or PyMaxflow, else threads.", _choice("pool")),
    ("--solver", "The min-cut solver. Default: grid.", _choice("solver")),
)
tuning_options = section(
    "Over the preset",
    ("--iterations", "Passes over all grid levels.", _WHOLE),
    ("--warmup", "Passes without smoothness before those.", _WHOLE),
    ("--ransac", "RANSAC proposals for each cell.", _WHOLE),
    ("--cells", "Cell sizes, such as 5,15,25 or 1%,3%,9% of the width.", {"metavar": "LIST"}),
    ("--smoothness", "The weight of the smoothness term (lambda).", _REAL),
    ("--neighbors", "Of a pixel, in the smoothness term.", _choice("neighbors")),
    ("--cost", f"The matching cost: {', '.join(CHOICES['cost'])}.", {"metavar": "NAME"}),
    (
        "--cost-volume",
        "Costs as .acrt, .bin or .npy. Repeat it for the right view's.",
        {**FILE, "multiple": True},
    ),
    ("--mccnn-weights", "Your own MC-CNN weights, as .pt or .npz.", FILE),
    ("--config", "A TOML file with any settings. Flags win over it.", FILE),
)


def job_options(flags: dict[str, Any]) -> "Options":
    """From the values of the sections above."""
    from lestereo_gpu.matching.job import Options

    given = {name: value for name, value in flags.items() if value is not None and value != ()}
    others = {
        "save": checked_extras(",".join(given.pop("save", ())), camera=True, both_views=True),
        "calibration": tuple(path.absolute() for path in given.pop("calib", ())),
        "volumes": tuple(path.absolute() for path in given.pop("cost_volume", ())),
        "redo": given.pop("redo", False),
        "unit": given.pop("calib_unit", None),
    } | {name: given.pop(name, None) for name in ("focal", "baseline", "rectify", "truth_scale")}
    if len(others["volumes"]) > 2:
        raise InputError(
            "give --cost-volume once for the left view, and at most once for the right"
        )

    if given.pop("no_postprocess", False):
        given["postprocess"] = False
    if "cells" in given:
        sizes = [size.strip() for size in given["cells"].split(",")]
        given["cells"] = [int(size) if size.isdecimal() else size for size in sizes]
    changes = given
    if "config" in given:
        from lestereo_gpu.io.config import read_config

        changes = read_config(given.pop("config")) | given
    if "cells" in changes:
        changes.setdefault("grow", False)  # sizes that the user names are taken at their word
    if changes.get("mccnn_weights"):
        changes["mccnn_weights"] = Path(changes["mccnn_weights"]).absolute()
    if others["volumes"] and changes.setdefault("cost", "volume") != "volume":
        raise InputError(
            f"--cost-volume is the matching cost, so it cannot go with {changes['cost']}"
        )

    preset = changes.pop("preset", "balanced")
    options = Options(Settings.preset(preset, **changes), preset, tuple(changes), **others)
    options.camera()  # raises if --focal or --baseline is wrong
    return options
