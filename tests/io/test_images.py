"""Images as cameras and tools save them."""

import io
import sys
import zlib

import cv2
import numpy as np
import pytest
import tifffile
from containers import spatial_photo
from PIL import Image, ImageOps
from scenes import png_claiming, render, slanted, texture

from lestereo_gpu import Camera, InputError, match
from lestereo_gpu.core import machine
from lestereo_gpu.io.disparity import read_disparity
from lestereo_gpu.io.images import read_image, read_raster
from lestereo_gpu.io.stereo import read_stereo as read_rasters

PIXELS = texture(21, 34).astype(np.uint8)
DEEP = (texture(21, 34) * 257).astype(np.uint16)


def read_stereo(path, layout=None):
    return [view.pixels for view in read_rasters(path, layout)[0]]


@pytest.mark.parametrize("name", ["a.png", "a.ppm", "a.tiff", "a.bmp", "a.webp", "É t é.PNG"])
def test_the_same_pixels_in_any_format(tmp_path, name):
    Image.fromarray(PIXELS).save(tmp_path / name, lossless=True)
    np.testing.assert_array_equal(read_image(tmp_path / name), PIXELS)


@pytest.mark.parametrize("mode", ["RGBA", "P", "LA", "L", "1"])
def test_alpha_palettes_and_grey(tmp_path, mode):
    image = Image.fromarray(PIXELS).convert(mode)
    image.save(tmp_path / "a.png")
    found = read_image(tmp_path / "a.png")
    np.testing.assert_array_equal(np.broadcast_to(found, PIXELS.shape), image.convert("RGB"))


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.pnm"])
@pytest.mark.parametrize("channels", [1, 3])
def test_sixteen_bits_are_kept(tmp_path, name, channels):
    cv2.imwrite(str(tmp_path / name), DEEP[..., :channels][..., ::-1])
    np.testing.assert_array_equal(read_image(tmp_path / name), DEEP[..., :channels])


@pytest.mark.parametrize("channels", [1, 3])
def test_float_tiff(tmp_path, channels):
    values = np.float32(DEEP[..., :channels] / 65535)
    tifffile.imwrite(
        tmp_path / "a.tif", values.squeeze(), photometric="rgb" if channels > 1 else None
    )
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), values)


def lzw_tiff(path, bands, predictor, **layout):
    """tifffile cannot write LZW alone, so it is handed parts that Pillow has packed."""
    options = {"photometric": "minisblack", "predictor": predictor, **layout}
    tifffile.imwrite(path, bands, compression="zlib", **options)
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        page, file, spans = tiff.pages[0], tiff.filehandle, []
        for start, count in zip(page.dataoffsets, page.databytecounts, strict=True):
            file.seek(start)
            plain = zlib.decompress(file.read(count))
            row = Image.frombytes("L", (len(plain), 1), plain)
            row.save(packed := io.BytesIO(), "TIFF", compression="tiff_lzw")
            (first,), (length,) = (Image.open(packed).tag_v2[tag] for tag in (273, 279))
            file.seek(0, 2)
            spans.append((file.tell(), length))
            file.write(packed.getvalue()[first : first + length])
        for tag, values in zip(
            (324, 325) if page.is_tiled else (273, 279), zip(*spans, strict=True), strict=True
        ):
            page.tags[tag].overwrite(values)
        page.tags[259].overwrite(5)


@pytest.mark.parametrize("codec", ["none", "zlib", "lzw"])
@pytest.mark.parametrize(
    "parts", [{"rowsperstrip": 8}, {"tile": (16, 16)}], ids=["strips", "tiles"]
)
@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("dtype", "count"), [("u2", 3), ("i2", 2), ("f4", 3), ("u1", 8)])
def test_tiffs_of_every_build(tmp_path, codec, parts, planar, order, dtype, count):
    path, bands = tmp_path / "a.tif", np.dstack([DEEP // 3] * 3)[..., :count].astype(dtype)
    stored, predictor = bands.transpose(2, 0, 1) if planar else bands, dtype != "f4"
    layout = {"byteorder": order, "planarconfig": "separate" if planar else "contig", **parts}
    if codec == "lzw":
        lzw_tiff(path, stored, predictor, **layout)
    else:
        packing = {"compression": codec, "predictor": predictor} if codec != "none" else {}
        tifffile.imwrite(path, stored, photometric="minisblack", **packing, **layout)
    np.testing.assert_array_equal(read_raster(path).pixels, bands)
    np.testing.assert_array_equal(read_image(path), bands[..., : 3 if count > 2 else 1])


@pytest.mark.parametrize("codec", [5, 8], ids=["lzw", "zlib"])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_tiff_with_the_floating_point_predictor(tmp_path, codec, channels):
    values = np.float32(DEEP[..., :channels] / 65535)
    flags = [cv2.IMWRITE_TIFF_COMPRESSION, codec, cv2.IMWRITE_TIFF_PREDICTOR, 3]
    cv2.imwrite(str(tmp_path / "a.tif"), values[..., ::-1], flags)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.pages[0].compression, tiff.pages[0].predictor) == (codec, 3)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), values)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_deep_tiff_is_turned_like_any_other(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(PIXELS).save(tmp_path / "a.png", exif=exif)
    tifffile.imwrite(tmp_path / "a.tif", np.uint16(PIXELS), extratags=[(274, "H", 1, orientation)])
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), read_image(tmp_path / "a.png"))


@pytest.mark.parametrize(
    ("name", "layout", "join", "order"),
    [
        ("a.JPS", None, np.hstack, -1),
        ("a.jps", "lr", np.hstack, 1),
        ("a", "rl", np.hstack, -1),
        ("a", "tb", np.vstack, 1),
        ("a", "bt", np.vstack, -1),
    ],
)
def test_stereo_layouts(tmp_path, name, layout, join, order):
    views = [PIXELS, 255 - PIXELS]
    Image.fromarray(join(views[::order])).save(tmp_path / name, "PNG")
    np.testing.assert_array_equal(read_stereo(tmp_path / name, layout), views)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(PIXELS).save(tmp_path / "a.jpg", exif=exif)
    shown = ImageOps.exif_transpose(Image.open(tmp_path / "a.jpg"))
    assert shown.size == ((34, 21) if orientation < 5 else (21, 34))
    np.testing.assert_array_equal(read_image(tmp_path / "a.jpg"), shown)


def test_two_views_in_one_file(tmp_path):
    Image.fromarray(PIXELS).save(tmp_path / "both.png")
    np.testing.assert_array_equal(np.hstack(read_stereo(tmp_path / "both.png")), PIXELS)
    frames = [Image.new("RGB", (16, 8), colour) for colour in ("black", "white")]
    frames[0].save(tmp_path / "both.mpo", save_all=True, append_images=frames[1:])
    left, right = read_stereo(tmp_path / "both.mpo")
    assert (left.shape, left.max(), right.min()) == ((8, 16, 3), 0, 255)
    Image.fromarray(PIXELS[:, 1:]).save(tmp_path / "odd.png")
    with pytest.raises(InputError, match="side by side"):
        read_stereo(tmp_path / "odd.png")


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".ppm", ".bmp", ".tif", ".webp"])
def test_a_cut_off_file(tmp_path, suffix):
    path = tmp_path / f"cut{suffix}"
    Image.fromarray(texture(90, 90).astype(np.uint8)).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"cut{suffix} is (damaged|not an image)"):
        read_image(path)


@pytest.mark.parametrize("side", [13_100, 40_000])
def test_a_huge_header_is_refused_with_the_limit(tmp_path, side):
    (tmp_path / "huge.png").write_bytes(png_claiming(side, side))
    with pytest.raises(InputError, match="limit of 170 megapixels"):
        read_image(tmp_path / "huge.png")


def test_a_job_too_large_for_memory_is_refused_with_the_estimate(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 8 * 10**9)
    (tmp_path / "large.png").write_bytes(png_claiming(10_000, 10_000))
    with pytest.raises(InputError, match=r"100\.0 megapixels needs about [0-9.]+ GB.*8\.00 GB"):
        read_image(tmp_path / "large.png")


def test_real_files(data):
    files = data / "files"
    for interlaced in files.glob("pngsuite/basi*.png"):
        found = read_image(interlaced)
        np.testing.assert_array_equal(found, read_image(str(interlaced).replace("basi", "basn")))
        assert (found.itemsize > 1) == interlaced.stem.endswith("16")
    for path in files.glob("deep-single-images/*"):
        assert read_image(path).itemsize > 1, path
    upright, turned = (read_image(files / f"exif-orientation/Landscape_{n}.jpg") for n in (1, 6))
    assert abs(upright.astype(int) - turned).mean() < 5
    assert read_stereo(files / "side-by-side/scene_640x240_1.png")[1].shape[:2] == (240, 320)


def test_deep_colour_in_jpeg_2000_and_deep_grey_with_alpha(tmp_path):
    values = (texture(64, 64) * 16).astype(np.uint16)
    cv2.imwrite(
        str(tmp_path / "a.jp2"), values[..., ::-1], [cv2.IMWRITE_JPEG2000_COMPRESSION_X1000, 1000]
    )
    np.testing.assert_array_equal(read_image(tmp_path / "a.jp2"), values)
    tifffile.imwrite(
        tmp_path / "a.tif", values[..., :2], photometric="minisblack", extrasamples=[2]
    )
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), values[..., :1])


@pytest.mark.parametrize("maximum", [200, 255, 1023, 4095, 65535])
def test_a_pgm_map_keeps_its_stored_values(tmp_path, maximum):
    stored = np.random.default_rng(0).integers(1, maximum + 1, (9, 70))
    data = stored.astype(">u2" if maximum > 255 else "u1").tobytes()
    (tmp_path / "a.pgm").write_bytes(b"P5\n# 12 bits\n70 9\n%d\n" % maximum + data)
    np.testing.assert_array_equal(read_disparity(tmp_path / "a.pgm", 4), stored / 4)


def test_a_spatial_photo_gives_its_views_and_its_camera(tmp_path, monkeypatch):
    views, path = render(slanted, 64, 128)[:2], tmp_path / "photo.HEIC"
    path.write_bytes(spatial_photo(*views, focal=160, micrometres=19_240))
    np.testing.assert_allclose(read_stereo(path), views, atol=2)
    assert match(path).camera == Camera(160, 0.01924, cx=64, cy=32, focal_y=160)
    np.testing.assert_allclose(read_image(path), views[1], atol=2)
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(InputError, match=r"photo.HEIC.*\[heic\]"):
        read_stereo(path)
