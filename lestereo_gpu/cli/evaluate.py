"""`lestereo-gpu eval`."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import click

from lestereo_gpu.cli import options
from lestereo_gpu.errors import InputError


@click.command("eval", cls=options.Command, short_help="Score a disparity map against a truth.")
@click.argument("disparity", type=options.PATH)
@options.section(
    "Input",
    ("--truth", options.FILE, "True disparities: PFM, KITTI PNG, scaled PNG or .npy."),
    ("--scene", options.FOLDER, "A scene folder, or a KITTI left image, with its truth and masks."),
    ("--mask", options.FILES, "Also score the pixels that are white in this image."),
    ("--truth-scale", options.REAL, "What a PNG truth is divided by. 16 bits default to 256."),
    ("--scale", options.REAL, "The same for DISPARITY."),
)
@options.section(
    "Output",
    ("--json", options.FLAG, "Print JSON in place of the table."),
    ("--error-map", options.FILE, "Write a picture of the errors, as PNG, JPEG or TIFF."),
)
@options.verbose_option
def evaluate(disparity: Path, truth: Path | None, scene: Path | None, **flags: Any) -> None:
    """\b
    Examples:
      lestereo-gpu eval lestereo-out --truth truth.pfm
      lestereo-gpu eval disparity.pfm --truth truth.png --truth-scale 4 --error-map errors.png

    DISPARITY is a map, or a result folder. Print the percentage of pixels that are off by more
    than 0.5, 1, 2 and 4 px, KITTI's D1, and the mean error.
    """
    if bool(truth) == bool(scene):
        raise InputError("give either --truth or --scene")

    from lestereo_gpu.cli.console import console, mute_decoders
    from lestereo_gpu.io import atomic, images, scenes
    from lestereo_gpu.io.disparity import read_disparity
    from lestereo_gpu.io.scenes import Truth
    from lestereo_gpu.results.pictures import error_picture
    from lestereo_gpu.results.scores import COLUMNS, question_encoding, scores

    if disparity.is_dir():
        if not (disparity / "disparity.pfm").exists():
            raise InputError(f"{disparity} has no disparity.pfm: name one pair's result, or a map")
        disparity /= "disparity.pfm"
    with mute_decoders():
        estimate = read_disparity(disparity, flags["scale"])
        known = scenes.read_truth(scene) if scene else None
        if truth:
            known = Truth(read_disparity(truth, flags["truth_scale"], "--truth-scale"))
        if known is None:
            raise InputError(f"{scene} has no ground truth: name one with --truth")
        masks = {path.stem: scenes.read_mask(path) for path in flags["mask"]}
    known = dataclasses.replace(known, masks=known.regions() | masks)
    figures = scores(estimate, known)
    with console(quiet=False) as output:
        if doubt := question_encoding(estimate, known):
            output.say(f"warning: {doubt}")
        if path := flags["error_map"]:
            atomic.write_file(path, images.picture_bytes(error_picture(estimate, known), path))

    if flags["json"]:
        click.echo(json.dumps(figures))
        return
    click.echo(f"{'pixels':12}" + "".join(f"{column:>9}" for column in COLUMNS))
    for region in known.regions():
        cells = (figures.get(f"{column}_{region}", "-") for column in COLUMNS)
        click.echo(f"{region:12}" + "".join(f"{cell:>9}" for cell in cells))
