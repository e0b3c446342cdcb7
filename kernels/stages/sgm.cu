// The steps around semi-global matching: its guide, its left-right check, and the maps that it
// gives the optimiser to fit planes to.
#include "../common/map.h"

using namespace lestereo;

// Turns one view's best layers into disparities, and zeroes the uniqueness of those that cannot be
// trusted. A trusted block agrees with the other view, and so do a few of its neighbours with it.
//
// `own` and `other` hold each block's layer and uniqueness. Layer 0 is the left view's disparity
// `first`, in the pixels of a copy that is `scale` times smaller than the image.
PIXEL_KERNEL(check_sgm, Map<const Floats<2>> own, Map<const Floats<2>> other, Map<const bool> mask,
             Map<const bool> other_mask, int nearer, float first, int block, float scale,
             Floats<3> limits, Map<float> disparity, Map<float> uniqueness) {
  const float max_lr_error = limits[0], min_uniqueness = limits[1], min_neighbours = limits[2];
  for_each_pixel<1>(own, [&](auto x, int y) {
    const float layer = own(x, y)[0], found = nearer * (first + layer);
    const int match = int(floorf(float(x) - found / block + 0.5f));
    int neighbours = -1;
    repeat<9>([&](int i) {
      neighbours += fabsf(own.nearest(x + (i % 3 - 1), y + i / 3 - 1)[0] - layer) <= 0.75f * block;
    });
    const bool is_trusted = own.holds(match, y) && own(x, y)[1] >= min_uniqueness &&
                            fabsf(other(match, y)[0] - layer) <= max_lr_error &&
                            neighbours >= min_neighbours && is_present(mask, x, y) &&
                            is_present(other_mask, match, y);
    disparity(x, y) = scale * found, uniqueness(x, y) = is_trusted ? own(x, y)[1] : 0;
  });
}

// The three maps that planes are fitted to, NaN where unknown: the start, the trusted disparities,
// and the prior. In the start, the prior fills what SGM leaves open; without one, each hole takes
// the further of the trusted disparities to its left and right.
PIXEL_KERNEL(fit_targets, Map<const float> disparity, Map<const float> uniqueness,
             Map<const float> prior, int nearer, Map<Floats<3>> targets) {
  for_each_pixel(targets, [&](int x, int y) {
    const auto is_trusted = [&](int u) { return uniqueness(u, y) > 0; };
    const auto set = [&](int u, float start, float trusted) {
      const float guess = prior ? prior(u, y) : unknown();
      targets(u, y) = {is_known(guess) ? guess : start, trusted, guess};
    };
    if (is_trusted(x)) return set(x, disparity(x, y), disparity(x, y));
    fill_gap(x, targets.width, is_trusted, [&](int u, int before, int after) {
      const auto nearness = [&](int at) { return at < 0 ? unknown() : nearer * disparity(at, y); };
      set(u, nearer * lesser(nearness(before), nearness(after)), unknown());
    });
  });
}

// Moves back the planes that the optimiser has shifted by whole periods of a repeated pattern,
// which costs it nothing. `period` and `start` are of the SGM map's size.
PIXEL_KERNEL(restore_period, Map<const Plane> planes, Map<const float> period,
             Map<const float> start, Map<Plane> moved) {
  set_pixels(moved, [&](int x, int y) {
    Plane plane = planes(x, y);
    const float step = period.under(planes, x, y);
    if (!(step > 0)) return plane;
    const float periods = (disparity_at(planes, x, y) - start.under(planes, x, y)) / step;
    if (fabsf(periods - rintf(periods)) < 0.15f) plane.c -= rintf(periods) * step;
    return plane;
  });
}
