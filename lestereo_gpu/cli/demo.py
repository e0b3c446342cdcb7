"""`lestereo-gpu demo`."""

from pathlib import Path
from typing import Any

import click

from lestereo_gpu.cli import options
from lestereo_gpu.cli.run import carry_out


@click.command(cls=options.Command, short_help="Match a real pair and score it.")
@options.section("Output", options.OUT)
@options.what_options
@options.where_options
@options.tuning_options
@options.speech_options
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
    from lestereo_gpu.io.sample import CAMERA, motorcycle
    from lestereo_gpu.io.scenes import PairFiles
    from lestereo_gpu.matching.inputs import Images, Inputs
    from lestereo_gpu.matching.job import Job
    from lestereo_gpu.results.outputs import checked_extras

    checked_extras(shared.save, camera=True, both_views=shared.settings.postprocess)
    check_folder(out)
    images, truth = motorcycle()
    names = PairFiles(Path("motorcycle_left.png"), Path("motorcycle_right.png"))
    job = Job(names, out, shared)
    carry_out(job, Inputs(Images(images), CAMERA, volumes=job.volumes), truth, quiet)
