"""Post-processing: the consistency check, the fill, and the colour-weighted median."""

from functools import partial

import cv2
import numpy as np

from lestereo_gpu.backends.cpu import native
from lestereo_gpu.backends.cpu.features import robust_term
from lestereo_gpu.model import consistency
from lestereo_gpu.model.fill import fill_from_behind, with_pooled_slopes
from lestereo_gpu.model.maps import Maps, RawMaps, sampled
from lestereo_gpu.model.planes import DEPTH_STEP, at_depth_edges, clip, disparities
from lestereo_gpu.model.support import shared_detail
from lestereo_gpu.model.walls import find_walls, with_walls
from lestereo_gpu.runtime.machine import worker_count
from lestereo_gpu.runtime.threads import side_by_side
from lestereo_gpu.settings import Settings

MOST_AVERAGED = 1.5  # times the gap that is still valid
TRUST_IN_RIMS = 0.5
_CHUNK = 4096  # pixels to a native call, so that Ctrl-C is prompt


def postprocess(raw: RawMaps, settings: Settings) -> Maps:
    disparity = disparities(raw.planes)
    if raw.other is None:
        gap = np.where(consistency.matches_in(disparity), np.float32(0), np.float32(np.inf))
    else:
        gap = consistency.disagreement(disparity, raw.other)
    planes, valid = raw.planes, gap <= settings.consistency
    own, other = raw.photos
    if own.present is not None:
        valid &= own.present
    if other.present is not None:
        valid &= consistency.matches_in(disparity, other.present)
    if raw.other is not None:
        if settings.average_views:
            planes = consistency.averaged(planes, raw.other, MOST_AVERAGED * settings.consistency)
        known, kept = valid, raw.earlier and raw.earlier.kept(raw.planes, valid)
        if seeks_walls(raw, settings):
            maps = Maps(planes, disparities(planes), valid, gap)
            support = partial(shared_detail, raw.photos, maps.disparity, valid)
            if walls := find_walls(own, maps, raw.nearer, sampled, support):
                planes, valid, known = with_walls(maps, walls, robust_term(raw.photos))
        if raw.earlier and kept is not None:
            before, planes = planes, np.where(kept[..., None], raw.earlier.final, planes)
            moved = abs(disparities(planes) - disparities(before)) > settings.consistency
            valid, known = valid & ~moved, known | kept
        if settings.fill == "rows":
            filled = fill_from_behind(planes, known, raw.nearer)
        else:
            filled = fill_from_around(with_pooled_slopes(planes, known), known, raw)
            np.copyto(filled, planes, where=known[..., None])
        planes = weighted_median(filled, own.colours, ~known, settings)
        if settings.trim_edges:
            planes, stayed = trimmed(planes, raw, settings, kept)
            valid = valid & stayed
    return Maps(planes, clip(planes, raw.span), valid, gap)


def seeks_walls(raw: RawMaps, settings: Settings) -> bool:
    is_from_images = settings.cost != "volume"  # as walls are
    return settings.walls and is_from_images and (raw.earlier is None or raw.earlier.has_new_area)


def trimmed(
    planes: np.ndarray, raw: RawMaps, settings: Settings, spared: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Moves depth edges onto the image's. A near surface has usually spread a pixel too far, so
    its rim has less say. Also tells which pixels have stayed on their surface."""
    nearness = disparities(planes) * np.float32(raw.nearer)
    rim = nearness - cv2.erode(nearness, None) > DEPTH_STEP
    votes = np.dstack([planes, np.where(rim, np.float32(TRUST_IN_RIMS), np.float32(1))])
    edges = at_depth_edges(nearness) if spared is None else at_depth_edges(nearness) & ~spared
    planes = weighted_median(votes, raw.photos.left.colours, edges, for_trimming(settings))
    return planes, abs(disparities(planes) * raw.nearer - nearness) <= settings.consistency


def for_trimming(settings: Settings) -> Settings:
    radius, gamma = settings.median_radius // 2, min(2 * settings.gamma, 1e6)
    return settings.replace(median_radius=radius, gamma=gamma)


def fill_from_around(planes: np.ndarray, valid: np.ndarray, raw: RawMaps) -> np.ndarray:
    filled, colours, span = planes.copy(), raw.photos.left.colours, raw.span.widened(1)
    native.kernels().fill(filled, valid, colours, raw.other, raw.nearer, *span)
    return filled


def weighted_median(
    planes: np.ndarray, image: np.ndarray, where: np.ndarray, settings: Settings
) -> np.ndarray:
    """New planes in the mask `where`. A fourth channel of `planes` scales their weights."""
    (height, width), filtered = where.shape, planes[..., :3].copy()
    labels, guide = native.pad(planes), native.pad(image)
    pixels = np.stack(np.nonzero(where)[::-1], axis=1).astype(np.int32)

    def filter_chunk(start: int) -> None:
        chunk = pixels[start : start + _CHUNK]
        filtered[chunk[:, 1], chunk[:, 0]] = native.kernels().weighted_median(
            labels, guide, width, height, settings.median_radius, 1 / settings.gamma, chunk
        )

    side_by_side(filter_chunk, range(0, len(pixels), _CHUNK), worker_count(settings))
    return filtered
