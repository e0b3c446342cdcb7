import numpy as np

from references.common import disparities, grid, inside, nearest, stack, under
from references.energy import raw_costs


def compare_prior(cost, disparity, guessed, targets, right_targets, rises):
    (x, y), counts = grid(guessed), guessed & ~np.isnan(targets[..., 2])
    prior, right = np.nan_to_num(targets[..., 2]), under(right_targets[..., 2], guessed.shape)
    for match in (np.intp(x - prior) + dx for dx in (-4, 4)):
        counts &= inside(guessed, match) & (abs(prior + nearest(right, match, y)) < 2)
    rise = raw_costs(cost, disparity + np.rint(prior - disparity)) - raw_costs(cost, disparity)
    rises[:] = (stack(rise, rise**2) * counts[..., None])[::2, ::2]


def restore_prior(matched, guessed, targets, rises, chance, noise, planes):
    prior, (mean, square) = targets[..., 2], under(rises, planes.shape).transpose(2, 0, 1)
    is_beaten = mean > chance * np.sqrt(abs(square)).clip(noise)
    restored = guessed & (abs(prior - disparities(matched)) > 0.5) & ~is_beaten
    planes[:] = np.where(restored[..., None], stack(0, 0, prior), matched)
