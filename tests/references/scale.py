import numpy as np

from references.common import plane_at, stack, under


def resize_planes(source, planes):
    (down, across), own = np.divide(source.shape, planes.shape)[:2], under(source, planes.shape)
    corner = plane_at(own, (across - 1) / 2, (down - 1) / 2)
    planes[:] = stack(own[..., 0] * across, own[..., 1] * down, corner) / across


def mask_valid(mask, valid):
    valid &= mask


def resize_values(source, factor, mask, values):
    values[:] = np.where(True if mask is None else mask, factor * under(source, values.shape), 0)
