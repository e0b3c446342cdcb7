"""The command line. Commands import NumPy and the rest only when they run, so `--help` is quick."""

import contextlib
import ctypes
import gc
import os
import signal
import sys
import traceback

import click

from lestereo_gpu.cli import batch, calibrate, doctor, evaluate, run
from lestereo_gpu.cli.options import Group, verbose_option
from lestereo_gpu.core.version import __version__
from lestereo_gpu.errors import InputError, RunError


@click.group(
    cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="lestereo-gpu")
@verbose_option
def cli() -> None:
    """\b
    Examples:
      lestereo-gpu demo
      lestereo-gpu run L.png R.png
      lestereo-gpu batch pairs.csv --out results

    Sub-pixel disparity and depth from two photos, by local expansion moves.
    """


for command in (
    run.run,
    run.demo,
    calibrate.calibrate,
    batch.batch,
    evaluate.evaluate,
    doctor.doctor,
):
    cli.add_command(command)


def main() -> None:
    """Exit status: 0 done, 2 bad input or usage, 1 other failure, 130 interrupted."""
    # Idle BLAS threads would spin on the workers' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    # Also where the shell ignores SIGINT, and as process 1 of a container.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    gc.set_threshold(50_000)  # importing makes many objects and no garbage
    _keep_freed_memory()
    state = {"verbose": False}
    try:
        status = cli.main(prog_name="lestereo-gpu", standalone_mode=False, obj=state)
    except (KeyboardInterrupt, click.Abort):
        click.echo("interrupted", err=True)
        status = 130
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = 2
    except Exception as error:
        if state["verbose"]:
            traceback.print_exc()
        click.echo(f"error: {' '.join(_explain(error).splitlines())}", err=True)
        status = 2 if isinstance(error, InputError | click.UsageError) else 1
    gc.freeze()  # spares the exit a last collection
    sys.exit(status)


def _keep_freed_memory() -> None:
    """Glibc hands large arrays back, and the system then clears their pages for the next ones."""
    trim_threshold, mmap_threshold = -1, -3
    with contextlib.suppress(OSError, TypeError, AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 128 << 20)
        mallopt(mmap_threshold, 32 << 20)


def _explain(error: Exception) -> str:
    if isinstance(error, click.UsageError):
        command = error.ctx.command_path if error.ctx else "lestereo-gpu"
        return f"{error.format_message()} See `{command} --help`."
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, MemoryError):
        return "the machine ran out of memory: close other programs, or lower --scale"
    return f"{type(error).__name__}: {error}; run again with --verbose for the traceback"
