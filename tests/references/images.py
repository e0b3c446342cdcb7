import numpy as np

from references.common import grid, nearest, under
from references.common import present as is_present

_GREY = np.array([0.299, 0.587, 0.114])


def _cubic(distance):
    """Keys's kernel, with a = -0.75."""
    s = abs(distance)
    return np.where(s <= 1, 1.25 * s**3 - 2.25 * s**2 + 1, -0.75 * (s - 1) * (s - 2) ** 2)


def _bicubic(photo, u, v):
    taps = ((np.floor(u) + i - 1, np.floor(v) + j - 1) for i, j in np.ndindex(4, 4))
    return sum(
        (_cubic(x - u) * _cubic(y - v))[..., None] * nearest(photo, np.intp(x), np.intp(y))
        for x, y in taps
    ).clip(0, 255)


def read_pixels(raster, mask, seen, values, present):
    pixels = raster["data"].numpy()
    present[:] = (abs(pixels.astype(float)) < 1e30).all(axis=2)
    present &= True if mask is None else under(mask, present.shape)
    for value in raster["nodata"]:
        in_every_band = value == 0 or pixels.dtype == np.uint8
        present &= ~(np.all if in_every_band else np.any)(pixels == value, axis=2)
    colours = pixels if pixels.shape[2] == 3 else pixels.mean(axis=2, keepdims=True)
    values[:] = np.where(present[..., None], colours, 0)
    seen[:] = not present.all(), present.any(), np.ptp(values, axis=2).any()


def scale_colours(black, step, other_seen, colours):
    scaled = ((colours - black) / step).clip(0, 255)
    colours[:] = scaled if other_seen[2] else (scaled @ _GREY)[..., None]


def to_grey(colours, grey):
    grey[:] = colours @ _GREY


def mask_to_floats(mask, values):
    values[:] = mask


def threshold(values, minimum, mask):
    mask[:] = values > minimum


def to_bytes(colours, mask, picture):
    picture[:] = np.rint(colours) * (1 if mask is None else mask[..., None])


def weigh_colours(colours, mask, sums):
    sums[:] = np.dstack([colours, mask]) * mask[..., None]


def halve_colours(fine, coarse):
    (x, y), taps = 2 * grid(coarse) - 1, np.array([1, 3, 3, 1]) / 8
    coarse[:] = sum(taps[i] * taps[j] * nearest(fine, x + i, y + j) for i, j in np.ndindex(4, 4))


def spread_colours(coarse, fine):
    (x, y), weight = grid(fine), fine[..., 3:]
    if coarse is None:
        fine[:] = fine / weight
        return
    taps = {0: 0.75, 1: 0.25}
    around = sum(
        taps[i]
        * taps[j]
        * nearest(coarse, x // 2 + i * (x % 2 * 2 - 1), y // 2 + j * (y % 2 * 2 - 1))
        for i, j in np.ndindex(2, 2)
    )
    fine[:] = fine + (1 - weight) * around


def clip_colours(sums, colours):
    colours[:] = sums[..., :3].clip(0, 255)


def remap(photo, mask, places, step, colours, present):
    (x, y), (height, width) = grid(colours), photo.shape[:2]
    u, v = sum(
        (abs(1 - i - x % step / step) * abs(1 - j - y % step / step))[..., None]
        * places[y // step + j, x // step + i]
        for i, j in np.ndindex(2, 2)
    ).transpose(2, 0, 1)
    inside = (u > -0.5) & (u < width - 0.5) & (v > -0.5) & (v < height - 0.5)
    u, v = u.clip(0, width - 1) * inside, v.clip(0, height - 1) * inside
    colours[:] = _bicubic(photo, u, v)
    present[:] = inside & is_present(mask, np.intp(u + 0.5), np.intp(v + 0.5))


def align_rows(photo, mask, offset, colours, present):
    (x, y), (height, width) = grid(photo), photo.shape[:2]
    u, v = (x // 8 * 8 + 4) * 2 / width - 1, (y + 0.5) * 2 / height - 1
    rows = y + height * np.tensordot(offset, [u**0, u, v, u * v, u * u, v * v], 1)
    colours[:] = _bicubic(photo, x, rows)
    if mask is not None:
        present[:] = nearest(mask, x, np.intp(np.floor(rows + 0.5)))
