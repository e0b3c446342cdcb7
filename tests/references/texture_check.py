import numpy as np

from references.common import along_row, grid, shifted, stack


def warp_to_left(right, disparity, valid, warped):
    x, y = grid(right)
    warped[:] = stack(along_row(right, x - disparity, y), valid)


def gradient_moments(left, warped, moments):
    weight = np.min([shifted(warped[..., 1], dx) for dx in (-1, 0, 1)], axis=0)
    a, b = ((shifted(grey, 1) - shifted(grey, -1)) / 2 for grey in (left, warped[..., 0]))
    moments[:] = weight[..., None] * stack(1, a, b, a * a, b * b, a * b)


def gradient_ncc(means, support):
    valid = means[..., 0].clip(1e-3)
    a, b, aa, bb, ab = means.transpose(2, 0, 1)[1:] / valid
    powers = (abs(aa - a * a) + 0.07) * (abs(bb - b * b) + 0.07)
    support[:] = (ab - a * b) / np.sqrt(powers) * np.minimum(valid / 0.4, 1)


def volume_leads(cost, disparity, leads):
    (x, y), (layers, _, width) = grid(leads), cost.volume.shape

    def at(layer):
        whole = cost.first + layer
        column = x.clip(whole.clip(0), width - 1 + whole.clip(max=0))
        return np.minimum(cost.volume.numpy()[layer, y, column] / cost.volume_cap, 1)

    own = (np.intp(np.rint(disparity)) - cost.first).clip(0, layers - 1)
    leads[:] = np.mean([at((own + layers * k // 5) % layers) for k in (1, 2, 3, 4)], 0) - at(own)


def lead_moments(leads, moments):
    moments[:] = stack(leads, leads**2)


def lead_steadiness(means, support):
    support[:] = means[..., 0] / np.sqrt(abs(means[..., 1]) + 1e-6)


def drop_guesses(valid, guessed, still_valid):
    still_valid[:] = valid & ~guessed
