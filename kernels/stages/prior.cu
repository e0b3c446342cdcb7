// Gives the user's prior back to the pixels that the images say nothing about. The prior is the
// third of `targets`.
#include "../common/cost.h"

using namespace lestereo;

// For every second pixel of every second row that is a guess: by how much the prior costs more, and
// the square of that. The two are compared a whole number of pixels apart, because interpolation
// smooths noise, and so makes some fractions of a pixel cheaper than others. A pixel that the prior
// itself puts in or near an occlusion has no say. `right_targets` are of any size.
PIXEL_KERNEL(compare_prior, Cost cost, Map<const float> disparity, Map<const bool> guessed,
             Map<const Floats<3>> targets, Map<const Floats<3>> right_targets,
             Map<Floats<2>> rises) {
  set_pixels(rises, [&](int u, int v) {
    const int x = 2 * u, y = 2 * v;
    const float own = disparity(x, y), prior = targets(x, y)[2];
    const auto is_seen = [&](int dx) {
      const int match = int(x - prior) + dx;
      return targets.holds(match, y) &&
             fabsf(prior + right_targets.under(targets, match, y)[2]) < 2;
    };
    if (!guessed(x, y) || !is_known(prior) || !is_seen(-4) || !is_seen(4)) return Floats<2>{};
    const float rise = cost.at(x, y, own + rintf(prior - own)) - cost.at(x, y, own);
    return Floats<2>{rise, rise * rise};
  });
}

// `rises` are the means of `compare_prior` over a window, at any size. The prior is beaten where
// the mean is over `chance` times the root mean square, which counts as at least `noise`.
PIXEL_KERNEL(restore_prior, Map<const Plane> matched, Map<const bool> guessed,
             Map<const Floats<3>> targets, Map<const Floats<2>> rises, float chance, float noise,
             Map<Plane> planes) {
  set_pixels(planes, [&](int x, int y) {
    const float prior = targets(x, y)[2];
    Floats<2> rise = rises.under(planes, x, y);
    const bool is_beaten = rise[0] > chance * greater(sqrtf(fabsf(rise[1])), noise);
    const bool is_away = fabsf(prior - disparity_at(matched, x, y)) > 0.5f;
    return guessed(x, y) && is_away && !is_beaten ? Plane{0, 0, prior} : matched(x, y);
  });
}
