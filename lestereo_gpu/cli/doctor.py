"""`lestereo-gpu doctor`."""

import re
from importlib.util import find_spec

import click

from lestereo_gpu.cli import options
from lestereo_gpu.core.version import __version__

_CUTS = ("device", "host")


@click.command(cls=options.Command, short_help="Show what will run where, and test the GPU.")
@click.option("--device", type=click.IntRange(0), metavar="N", help="Test only this GPU.")
@options.verbose_option
def doctor(device: int | None) -> int:
    """\b
    Examples:
      lestereo-gpu doctor

    List the hardware that will be used, and compare each GPU's kernels with the CPU's, for both
    kinds of cut. The exit status is 1 if a GPU is there but does not work.
    """
    from lestereo_gpu.core import machine
    from lestereo_gpu.device import discovery as gpu
    from lestereo_gpu.device import native
    from lestereo_gpu.errors import RunError

    show("version", __version__)
    show("instruction set", f"{native.isa()} (this CPU runs {', '.join(native.isas())})")
    show("workers", machine.usable_cores())
    show("memory", f"{machine.usable_memory() / 1e9:.1f} GB available")
    for extra, module in (
        ("mccnn", "mc_cnn"),
        ("cluster", "distributed"),
        ("heic", "pillow_heif"),
        ("ros", "rosbags"),
    ):
        show(f"extra [{extra}]", "installed" if find_spec(module) else "not installed")
    if len(cupys := _list_cupy_packages()) > 1:
        advice = "they overwrite each other's files, so uninstall all, and then install one"
        show("CuPy", f"{' and '.join(cupys)} are installed together: {advice}")
    try:
        devices = sorted(gpu.candidates(device))
    except gpu.NoDeviceError as error:
        show("device", f"none: {error}")
        show("driver, NVRTC", "not used")
        show("backend", "cpu")
        return 0
    except RunError as error:
        show("self-test", f"failed: {error}")
        return 1
    verdicts = [_examine(number) for number in devices]
    working = [cuts for cuts in _CUTS if any(verdict[cuts] for verdict in verdicts)]
    show("backend", f"cuda, with {working[0]} cuts; cpu for one small pair" if working else "cpu")
    return 0 if all(all(verdict.values()) for verdict in verdicts) else 1


def show(name: str, value: object) -> None:
    click.echo(f"{name + ':':17}{value}")


def _list_cupy_packages() -> list[str]:
    from importlib import metadata

    names = {(one.metadata["Name"] or "").lower() for one in metadata.distributions()}
    return sorted(
        name for name in names if re.fullmatch(r"(amd[-_])?cupy([-_](cuda|rocm).*)?", name)
    )


def _examine(device: int) -> dict[str, bool]:
    """Which kinds of cut work on one GPU."""
    from lestereo_gpu.device import discovery as gpu
    from lestereo_gpu.matching.selftest import check_device

    works = dict.fromkeys(_CUTS, False)
    try:
        for name, value in gpu.describe(device).items():
            show(f"device {device}" if name == "device" else name, value)
    except Exception as error:  # a broken installation can raise anything
        show(f"device {device}", f"failed: {gpu.one_line(error)}")
        return works
    for cuts in _CUTS:
        try:
            errors = ", ".join(f"{k} {v:.3%}" for k, v in check_device(device, cuts).items())
            works[cuts], verdict = True, f"passed; off the CPU's by: {errors}"
        except Exception as error:
            verdict = f"failed: {gpu.one_line(error)}"
        show(f"{cuts} cuts", f"self-test {verdict}")
    return works
