"""Mosaics, masks within a TIFF, and other libraries' tensors."""

import cv2
import numpy as np
import pytest
import tifffile
from scenes import bad_fraction, render, slanted

from lestereo_gpu import match

LEFT, RIGHT, TRUTH = render(slanted, 64, 96)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("kind", [np.uint8, np.uint16])
def test_a_mosaic_is_noticed(start, kind):
    y, x = np.indices(TRUTH.shape)
    band = y % 2 + (x + start) % 2
    smooth = (cv2.GaussianBlur(view.mean(axis=2), (0, 0), 1) for view in (LEFT, RIGHT))
    result = match(*(kind(view * np.array([0.6, 1, 0.55])[band]) for view in smooth))
    assert "Bayer" in " ".join(result.notes)
    assert bad_fraction(result.disparity, TRUTH) < 0.03
    np.testing.assert_allclose(
        result.left.mean(axis=(0, 1)) / result.left[..., 1].mean(), [0.6, 1, 0.55], atol=0.02
    )


def test_grey_photos_noise_and_stripes_are_no_mosaics():
    noise = np.random.default_rng(0).integers(0, 256, (64, 101), np.uint8)
    stripes = np.uint8(np.arange(96) % 2 * 40)
    for pair in (
        (LEFT[..., 0], RIGHT[..., 0]),
        (noise[:, :96], noise[:, 5:]),
        (LEFT[..., 0] // 2 + stripes, RIGHT[..., 0] // 2 + stripes),
    ):
        assert "Bayer" not in " ".join(match(*pair, preset="fast").notes)


def test_a_tiffs_internal_mask_and_the_files_beside_it(tmp_path):
    mask = np.hypot(*(np.indices(TRUTH.shape) - 35)) > 12
    with tifffile.TiffWriter(path := tmp_path / "left.tif") as tiff:
        tiff.write(LEFT, photometric="rgb", metadata=None)
        tiff.write(mask, photometric="mask", subfiletype=4, compression="zlib", metadata=None)
    for name in ("left.tfw", "left.RPB"):
        (tmp_path / name).write_text("1\n0\n0\n-1\n0\n0\n")
        result = match(path, RIGHT, preset="fast")
        assert f"location in {name} is not kept" in " ".join(result.notes)
        (tmp_path / name).unlink()
    assert not result.valid[~mask].any() and result.valid[mask].mean() > 0.7


@pytest.mark.parametrize(
    "change", [lambda a: a.transpose(2, 0, 1), lambda a: a.transpose(2, 0, 1)[None]]
)
def test_channels_may_come_first(change):
    found = match(change(LEFT), change(RIGHT), preset="fast")
    np.testing.assert_array_equal(found.disparity, match(LEFT, RIGHT, preset="fast").disparity)


@pytest.mark.parametrize("way", ["uint8", "bfloat16", "with a gradient", "only dlpack"])
def test_pytorchs_tensors(way):
    torch = pytest.importorskip("torch")

    class OnlyDlpack:
        def __init__(self, tensor):
            self.tensor = tensor

        def __dlpack__(self, **options):
            return self.tensor.__dlpack__(**options)

        def __dlpack_device__(self):
            return self.tensor.__dlpack_device__()

    change = {
        "uint8": lambda tensor: tensor,
        "bfloat16": lambda tensor: tensor.bfloat16(),
        "with a gradient": lambda tensor: tensor.float().requires_grad_(),
        "only dlpack": OnlyDlpack,
    }[way]
    result = match(*(change(torch.from_numpy(view).permute(2, 0, 1)) for view in (LEFT, RIGHT)))
    np.testing.assert_array_equal(torch.from_dlpack(result.disparity), match(LEFT, RIGHT).disparity)
