"""`lestereo-gpu calibrate`."""

import functools
from pathlib import Path
from typing import Any

import click

from lestereo_gpu.cli import options

_MAX_NAMED = 20  # dropped pairs on the screen


@click.command(cls=options.Command, short_help="Calibrate two cameras from a chessboard.")
@click.argument("source", type=options.PATH)
@options.section(
    "Board and output",
    ("--board", {"required": True, "metavar": "NxM"}, "The board's inner corners, such as 9x6."),
    ("--square", {**options.REAL, "required": True}, "The side of a square, in metres."),
    ("--calib-unit", options.UNIT, "Another unit for --square. The file is always in metres."),
    (
        "-o --out",
        {**options.FILE, "default": "rig.yml"},
        "A .yml, .xml or .json. Default: rig.yml.",
    ),
    (
        "--lens",
        {"type": click.Choice(["auto", "pinhole", "rational", "fisheye"]), "default": "auto"},
        "Default: auto, the model that best predicts pairs that it has not seen.",
    ),
    options.STEREO_LAYOUT,
    options.TOPICS,
)
@options.speech_options
def calibrate(source: Path, out: Path, quiet: bool, **flags: Any) -> None:
    """\b
    Examples:
      lestereo-gpu calibrate photos --board 9x6 --square 0.025 -o rig.yml
      lestereo-gpu calibrate board.mp4 --board 9x6 --square 25 --calib-unit mm

    SOURCE is anything that batch takes, with a chessboard in both views of about twenty pairs.
    Pass the file that it writes to run or batch, with --calib.
    """
    from lestereo_gpu.batch.listing import Entry
    from lestereo_gpu.batch.sources import list_pairs
    from lestereo_gpu.cli.console import console
    from lestereo_gpu.io.atomic import check_folder
    from lestereo_gpu.io.calibration.values import METRES, doubt_in_metres
    from lestereo_gpu.matching.inputs import Images
    from lestereo_gpu.rigs.calibrate import calibrate_named
    from lestereo_gpu.rigs.calibrated import check_name, coverage_path

    def read(entry: Entry) -> Images:
        views = entry.files().views()
        return Images(views, None if views.right else layout)

    check_name(out)
    check_folder(out.parent)
    layout, square = flags["stereo_layout"], flags["square"] * METRES[flags["calib_unit"] or "m"]
    listing = list_pairs(source, out, bool(layout), flags["topics"], may_hold_both=True)
    pairs = [(entry.name, functools.partial(read, entry)) for entry in listing.entries]
    with console(quiet) as output:
        for text in listing.warnings:
            output.say(f"warning: {text}")
        rig = calibrate_named(pairs, flags["board"], square, flags["lens"], output.progress)
        for warning in () if flags["calib_unit"] else doubt_in_metres(rig.baseline):
            output.say(f"warning: {warning}")
        for name, reason in list(rig.dropped.items())[:_MAX_NAMED]:
            output.note(f"dropped {name}: {reason}")
    rig.save(out)
    if quiet:
        return
    tried = ", ".join(f"{model} {error:.2f} px" for model, error in rig.held_out.items())
    click.echo(f"used {len(rig.used)} pairs, and dropped {len(rig.dropped)}")
    click.echo(f"lens: {rig.lens} (errors on pairs held out: {tried})")
    click.echo(f"reprojection error: {rig.error:.2f} px")
    click.echo(f"row error after rectifying: {rig.row_error:.2f} px")
    click.echo(f"baseline: {1000 * rig.baseline:.2f} mm")
    click.echo(f"the boards cover {rig.coverage:.0%} of the view; wrote:")
    for path in (out, coverage_path(out)):
        click.echo(f"  {click.format_filename(path)}")
