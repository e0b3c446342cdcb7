"""A result in a few words."""

from collections.abc import Iterator

from lestereo_gpu.results.findings import Findings
from lestereo_gpu.results.pictures import depth_range, display_range, metres


def summary(result: Findings) -> Iterator[str]:
    """The ranges are those of the valid pixels, without the few outliers."""
    height, width = result.valid.shape
    yield f"{result.valid.mean():.1%} of {width}x{height} pixels are matched"
    if result.valid.any():
        yield "disparity {:.1f} to {:.1f} px".format(
            *display_range(result.disparity, result.valid, least=0)
        )
        if result.camera and (result.disparity[result.valid] > -result.camera.doffs).any():
            yield "depth {} to {} m".format(*map(metres, depth_range(result.depth(), result.valid)))
