"""`lestereo-gpu run` and `lestereo-gpu demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lestereo_gpu.cli import options
from lestereo_gpu.errors import InputError

if TYPE_CHECKING:
    from lestereo_gpu.io.scenes import Truth
    from lestereo_gpu.matching.inputs import Inputs
    from lestereo_gpu.matching.job import Job


@click.command(cls=options.Command, short_help="Match one pair.")
@click.argument("images", nargs=-1, type=options.PATH, metavar="[LEFT RIGHT]")
@options.section(
    "Input and output",
    ("--left", options.FILE, "The left image."),
    ("--right", options.FILE, "The right image."),
    ("--stereo", options.FILE, "Both views in one file: side by side, JPS, MPO or HEIC."),
    ("--scene", options.FOLDER, "A Middlebury or ETH3D folder."),
    ("--truth", options.FILE, "True disparities to score against."),
    ("--truth-scale", options.REAL, "What a PNG truth's values are divided by."),
    ("--prior", options.FILE, "A guess to start from, as .npy, PFM or PNG of any size."),
    (
        "--prior-kind",
        {"type": click.Choice(["disparity", "depth", "relative"])},
        "Default: disparity. Depth is in metres; relative is larger when nearer.",
    ),
    options.OUT,
)
@options.what_options
@options.camera_options
@options.pixel_options
@options.where_options
@options.speech_options
@options.tuning_options
@options.worker_options
def run(images: tuple[Path, ...], truth: Path | None, out: Path, quiet: bool, **flags: Any) -> None:
    """\b
    Examples:
      lestereo-gpu run L.png R.png -o results
      lestereo-gpu run L.png R.png --calib calib.txt --save depth,cloud,report
      lestereo-gpu run L.jpg R.jpg --calib left.yaml --calib right.yaml --scale 0.25 --save all
      lestereo-gpu run --stereo photo.mpo --preset fast

    Match one pair. Writes disparity.pfm, preview.png and run.json.
    """
    left, right, stereo, scene = (flags.pop(name) for name in ("left", "right", "stereo", "scene"))
    ways = sum(map(bool, (images, left, stereo, scene)))
    if bool(left) != bool(right) or ways != 1 or len(images) not in (0, 2):
        raise InputError("give one input: two images, --left with --right, --stereo or --scene")
    left, right = images or (left, right)
    if flags["stereo_layout"] and not stereo:
        raise InputError("--stereo-layout is for the file of --stereo")
    if flags["prior_kind"] and not flags["prior"]:
        raise InputError("--prior-kind is for the file of --prior")
    shared = options.job_options(flags)

    from lestereo_gpu.cli.console import mute_decoders
    from lestereo_gpu.io.scenes import PairFiles, find_scene
    from lestereo_gpu.matching.job import Job

    files = find_scene(scene) if scene else PairFiles(left or stereo, right)
    job = Job(files._replace(truth=truth), out, shared)
    with mute_decoders():
        loaded = job.load()
    carry_out(job, *loaded, quiet)


def carry_out(job: "Job", inputs: "Inputs", truth: "Truth | None", quiet: bool) -> None:
    """Match a loaded pair, write it, and say how it went."""
    import cv2

    from lestereo_gpu.cli.console import console
    from lestereo_gpu.core.machine import usable_cores, worker_count
    from lestereo_gpu.io.images import SUFFIXES
    from lestereo_gpu.matching.matcher import for_one_pair, run_match
    from lestereo_gpu.results.products import summarize

    settings = job.options.settings
    cv2.setNumThreads(min(worker_count(settings), usable_cores()))
    with console(quiet) as output:
        with for_one_pair(settings) as matcher:
            result = run_match(matcher, inputs, output.progress)
        record = job.write(result, truth)
        if job.out.suffix.lower() in (*SUFFIXES, ".pfm", ".ply", ".html"):
            output.note(f"--out names a folder, so {job.out} is one")
    if quiet:
        return

    click.echo("\n".join(summarize(result)))
    if figures := record["scores"]:
        region = "nonocc" if "bad1.0_nonocc" in figures else "all"
        rates = (f"{figures[f'bad{t}_{region}']}% by over {t:g} px" for t in (0.5, 1.0, 2.0))
        click.echo(f"error against the truth ({region}): {', '.join(rates)}")
    # Copies of bench/middeval3/run read the time from this line.
    click.echo(f"matched in {sum(result.seconds.values()):.2f} s; wrote:")
    for name in [*record["files"], "run.json"]:
        click.echo(f"  {click.format_filename(job.out / name)}")


@click.command(cls=options.Command, short_help="Match a real pair and score it.")
@options.section("Output", options.OUT)
@options.what_options
@options.where_options
@options.speech_options
@options.tuning_options
@options.worker_options
def demo(out: Path, quiet: bool, **flags: Any) -> None:
    """\b
    Examples:
      lestereo-gpu demo
      lestereo-gpu demo --preset fast --save depth,cloud

    Match Middlebury's Motorcycle pair, which comes with the package, and score it against its
    ground truth. Open report.html to see the result.
    """
    shared = options.job_options(flags | {"save": (*flags["save"], "report")})

    from lestereo_gpu.io.atomic import check_folder
    from lestereo_gpu.io.scenes import MOTORCYCLE_CAMERA, PairFiles, motorcycle
    from lestereo_gpu.matching.inputs import Images, Inputs
    from lestereo_gpu.matching.job import Job
    from lestereo_gpu.results.outputs import resolve_extras

    resolve_extras(shared.save, camera=True, both_views=shared.settings.postprocess)
    check_folder(out)
    images, truth = motorcycle()
    names = PairFiles(Path("motorcycle_left.png"), Path("motorcycle_right.png"))
    job = Job(names, out, shared)
    carry_out(job, Inputs(Images(images), MOTORCYCLE_CAMERA, volumes=job.volumes), truth, quiet)
