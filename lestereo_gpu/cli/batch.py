"""`lestereo-gpu batch`."""

from pathlib import Path
from typing import Any

import click

from lestereo_gpu.cli import options
from lestereo_gpu.errors import InputError

_MAX_NAMED = 20  # unpaired files on the screen; summary.json has them all


@click.command(cls=options.Command, short_help="Match a whole data set, here or on a cluster.")
@click.argument("source", type=options.PATH)
@options.section(
    "Batch",
    (
        "-o --out",
        {**options.FOLDER, "required": True},
        "Gets a folder for each pair, and a summary.",
    ),
    ("--sequence", options.FLAG, "The pairs are frames: each starts from the one before."),
    (
        "--export",
        {"type": click.Choice(["rgbd"])},
        "Also write colour and depth for fusion programs.",
    ),
    options.TOPICS,
    ("--redo", options.FLAG, "Match again what would be skipped as done."),
    ("--scheduler", {"metavar": "ADDRESS"}, "A Dask scheduler to run on. Default: this process."),
    ("--truth-scale", options.REAL, "What a listed PNG truth's values are divided by."),
)
@options.what_options
@options.camera_options
@options.pixel_options
@options.where_options
@options.speech_options
@options.tuning_options
@options.worker_options
def batch(source: Path, out: Path, scheduler: str | None, quiet: bool, **flags: Any) -> int:
    """\b
    Examples:
      lestereo-gpu batch MiddEval3/trainingQ --out results
      lestereo-gpu batch pairs.csv --out results --scheduler tcp://head:8786
      lestereo-gpu batch drive.bag --out results --sequence --export rgbd

    SOURCE is a folder of scene folders, a data set's tree, folders or files named left and right,
    a CSV list with the columns left and right, a video of both views, a ROS bag or an MCAP file.
    Run it again to resume.
    """
    topics = flags.pop("topics")
    shared, out = options.job_options(flags), out.absolute()
    if shared.volumes:
        raise InputError("a volume is for one pair: put im0.acrt in each scene; use --cost volume")

    from lestereo_gpu.batch import rgbd
    from lestereo_gpu.batch.cluster import DaskExecutor
    from lestereo_gpu.batch.geometries import with_references
    from lestereo_gpu.batch.local import LocalExecutor
    from lestereo_gpu.batch.scheduler import run_batch
    from lestereo_gpu.batch.sequence import as_sequence
    from lestereo_gpu.batch.sources import list_pairs
    from lestereo_gpu.batch.summary import closing_lines, write_summary
    from lestereo_gpu.cli.console import console
    from lestereo_gpu.io.atomic import check_folder
    from lestereo_gpu.io.calibration import read_calibration

    listing, outcomes = list_pairs(source, out, bool(shared.stereo_layout), topics), {}
    listing.entries = with_references(listing.entries, bool(shared.calibration))
    if shared.export and any(entry.name.lower() == rgbd.FOLDER for entry in listing.entries):
        raise InputError(f"a pair is named {rgbd.FOLDER}, as the folder of --export is: rename it")
    if shared.sequence:
        listing.entries = as_sequence(listing.entries, by_name=source.is_dir())
    check_folder(out)
    if shared.calibration:
        read_calibration(shared.calibration, shared.unit)  # one error now, not one for each pair
    total, skipped = len(listing.entries), 0

    with console(quiet, batch=True) as output:
        executor = DaskExecutor(out, shared, scheduler) if scheduler else LocalExecutor(out, shared)
        try:
            for text in listing.warnings:
                output.say(f"warning: {text}")
            for path in listing.unpaired[:_MAX_NAMED]:
                output.say(f"warning: unpaired: {path}")
            if more := listing.unpaired[_MAX_NAMED:]:
                output.say(f"warning: unpaired: {len(more)} more, see summary.json")
            for outcome in run_batch(listing.entries, executor):
                if isinstance(outcome, str):
                    output.say(f"warning: {outcome}")
                    continue
                name = outcome.entry.name
                outcomes[name] = outcome
                skipped += outcome.status == "skipped"
                for note in outcome.notes:
                    output.note(note, name)
                for warning in outcome.warnings:
                    output.say("warning: {}: {code}: {message}".format(name, **warning))
                if outcome.error:
                    output.say(f"error: {name}: {outcome.error}")
                fraction = (len(outcomes) - skipped) / max(total - skipped, 1)  # skips take no time
                output.progress(f"{len(outcomes)} of {total} pairs", fraction)
        finally:
            outcomes |= {outcome.entry.name: outcome for outcome in executor.close()}
            if outcomes:
                counts = write_summary(out, listing, outcomes)
            if shared.export:
                pinholes = {name: one.pinhole for name, one in outcomes.items() if one.pinhole}
                for text in rgbd.write_index(out, listing.entries, pinholes, source.is_dir()):
                    output.say(f"warning: {text}")

    if not quiet:
        click.echo(", ".join(f"{counts[s]} {s}" for s in ("done", "skipped", "failed")))
        click.echo("\n".join(closing_lines(outcomes.values())))
        click.echo(f"summary: {click.format_filename(out / 'summary.csv')}")
        if shared.export:
            click.echo(f"RGB-D frames: {click.format_filename(out / rgbd.FOLDER)}")
    return 1 if counts["failed"] else 0
