"""`lestereo-gpu eval`."""

import dataclasses
import json
from pathlib import Path

import click

from lestereo_gpu.cli import options
from lestereo_gpu.errors import InputError

_SCALE = {"type": float, "metavar": "X"}


@click.command("eval", cls=options.Command, short_help="Score a disparity map against a truth.")
@click.argument("disparity", type=options.PATH)
@options.section(
    "Input",
    ("--truth", "True disparities: PFM, KITTI PNG, scaled PNG or .npy.", options.FILE),
    ("--scene", "A scene folder, or a KITTI left image, with its truth and masks.", options.FOLDER),
    (
        "--mask",
        "Also score the pixels that are white in this image.",
        {**options.FILE, "multiple": True},
    ),
    ("--truth-scale", "What a PNG truth's values are divided by. 16 bits default to 256.", _SCALE),
    ("--scale", "The same for DISPARITY.", _SCALE),
)
@options.section(
    "Output",
    ("--json", "Print JSON in place of the table.", {"is_flag": True}),
    ("--error-map", "Write a PNG of the errors.", options.FILE),
)
@options.verbose_option
def evaluate(
    disparity: Path, truth: Path | None, scene: Path | None, mask: tuple[Path, ...],
    truth_scale: float | None, scale: float | None, error_map: Path | None, **output: bool,
) -> None:  # fmt: skip
    """\b
    Examples:
      lestereo-gpu eval lestereo-out/disparity.pfm --scene Motorcycle
      lestereo-gpu eval disparity.pfm --truth truth.png --truth-scale 4 --error-map errors.png

    Print the percentage of pixels that are off by more than 0.5, 1, 2 and 4 px, KITTI's D1, and
    the mean error.
    """
    if bool(truth) == bool(scene):
        raise InputError("give either --truth or --scene")

    from lestereo_gpu.cli.console import muted_decoders
    from lestereo_gpu.io.atomic import write_file
    from lestereo_gpu.io.disparity import read_disparity
    from lestereo_gpu.io.images import png_bytes
    from lestereo_gpu.io.scenes import read_mask, read_truth
    from lestereo_gpu.io.truth import Truth
    from lestereo_gpu.results.pictures import error_picture
    from lestereo_gpu.results.scores import COLUMNS, scores

    with muted_decoders():
        estimate = read_disparity(disparity, scale)
        known = read_truth(scene) if scene else None
        if truth:
            known = Truth(read_disparity(truth, truth_scale, "--truth-scale"))
        if known is None:
            raise InputError(f"{scene} has no ground truth: name one with --truth")
        masks = {path.stem: read_mask(path) for path in mask}
    known = dataclasses.replace(known, masks=known.regions() | masks)
    figures = scores(estimate, known)
    if error_map:
        write_file(error_map, png_bytes(error_picture(estimate, known)))

    if output["json"]:
        click.echo(json.dumps(figures))
        return
    click.echo(f"{'pixels':12}" + "".join(f"{column:>9}" for column in COLUMNS))
    for region in known.regions():
        click.echo(
            f"{region:12}" + "".join(f"{figures.get(f'{c}_{region}', '-'):>9}" for c in COLUMNS)
        )
