"""`lestereo-gpu doctor`."""

from importlib.util import find_spec

import click

from lestereo_gpu.cli import options
from lestereo_gpu.runtime.version import __version__


@click.command(cls=options.Command, short_help="Show what will run where, and test the GPU.")
@click.option("--device", type=click.IntRange(0), metavar="N", help="Test only this GPU.")
@options.verbose_option
def doctor(device: int | None) -> int:
    """\b
    Examples:
      lestereo-gpu doctor

    List the hardware that will be used, and compare each GPU's costs with the CPU's on a small
    pair. The exit status is 1 if a GPU is there but does not work.
    """
    from lestereo_gpu.backends.cpu import native
    from lestereo_gpu.backends.cuda import device as gpu
    from lestereo_gpu.errors import InputError
    from lestereo_gpu.runtime import machine

    def show(name: str, value: object) -> None:
        click.echo(f"{name + ':':17}{value}")

    show("version", __version__)
    show("instruction set", f"{native.level()} (this CPU runs {', '.join(native.levels())})")
    show("workers", machine.usable_cores())
    show("memory", f"{machine.usable_memory() / 1e9:.1f} GB available")
    for extra, module in (("mccnn", "mc_cnn"), ("cluster", "distributed")):
        show(f"extra [{extra}]", "installed" if find_spec(module) else "not installed")
    try:
        gpu.check_number(device or 0)
        from lestereo_gpu.backends.cuda.selftest import compare_with_cpu

        for index in range(gpu.device_count()) if device is None else [device]:
            for name, value in gpu.describe(index).items():
                show(f"device {index}" if name == "device" else name, value)
            errors = ", ".join(f"{k} within {v:.3%}" for k, v in compare_with_cpu(index).items())
            show("self-test", f"passed: GPU against CPU costs, {errors}")
    except gpu.NoDeviceError as error:
        show("device", f"none: {error}")
        show("driver, NVRTC", "not used")
        show("backend", "cpu")
    except InputError:
        raise
    except Exception as error:  # a broken installation can raise anything
        show("self-test", f"failed: {gpu.one_line(error)}")
        return 1
    else:
        show("backend", "cuda")
    return 0
