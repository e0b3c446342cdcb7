"""The largest inputs that are accepted. docs/usage.md states them."""

from lestereo_gpu.errors import InputError

MAX_PIXELS = 170_000_000  # just under where Pillow refuses to open an image
MAX_SIDE = 32_000  # OpenCV warps with 16-bit coordinates
MAX_IMAGE_BYTES = 4 << 30
MAX_TEXT_BYTES = 4 << 20  # calibration and configuration
MAX_LIST_BYTES = 256 << 20
MAX_WEIGHTS_BYTES = 256 << 20


def check_size(width: int, height: int, name: object) -> None:
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise InputError(
            f"{name} is {width}x{height}, over the limit of {MAX_PIXELS // 10**6} megapixels "
            f"and {MAX_SIDE} pixels a side: crop it or scale it down"
        )
    if width < 1 or height < 1:
        raise InputError(f"{name} has no pixels")
