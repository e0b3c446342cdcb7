// From one frame to the next: the twin of lestereo_gpu/model/carry.py, and of `Earlier` in maps.py.
#include "device/scene.cuh"

using namespace lestereo;

PIXEL_KERNEL carry_labels(Map<const Plane> planes, Map<const float> costs,
                          Map<const Floats<4>> shifts, Map<Plane> moved, Map<float> moved_costs) {
  at_own_pixel(planes, [&](int x, int y) {
    const Floats<4> shift = shifts.under(planes, x, y);
    const int u = x + int(shift[0]), v = y + int(shift[1]);
    const auto [a, b, c] = planes.nearest(u, v);
    moved(x, y) = {a, b, c + (a * shift[2] + b * shift[3])};
    moved_costs(x, y) = costs.nearest(u, v);
  });
}

// `rough` and `margin` are reduced, and may be left out.
PIXEL_KERNEL measure_misfit(Map<const Plane> planes, Map<const float> costs, Term term,
                            Map<const float> rough, Map<const float> margin, float gap,
                            Map<Floats<3>> misfit) {
  const auto disparity = [&](int x, int y) { return planes(x, y).at(float(x), float(y)); };
  const auto rise = [&](int x, int y) {
    return feature_cost(term, x, y, disparity(x, y)) - costs(x, y);
  };
  const auto trusted = [&](int x, int y) { return margin && margin.under(planes, x, y) > 0; };
  const auto against = [&](int x, int y) {
    return trusted(x, y) && fabsf(rough.under(planes, x, y) - disparity(x, y)) > gap;
  };
  draw(misfit, [&](int x, int y) {
    return Floats<3>{area_mean(planes, misfit, x, y, rise),
                     area_mean(planes, misfit, x, y, trusted),
                     area_mean(planes, misfit, x, y, against)};
  });
}

PIXEL_KERNEL find_kept(Map<const Plane> raw, Map<const Plane> carried, Map<const bool> stale,
                       Map<const bool> valid, Map<bool> kept) {
  draw(kept, [&](int x, int y) {
    return !stale.under(raw, x, y) && (!valid(x, y) || raw(x, y).c == carried(x, y).c);
  });
}

// In place, but for `settled`. `known` may be `valid` itself.
PIXEL_KERNEL keep_planes(Map<const Plane> final, Map<const bool> kept, Map<const bool> known,
                         float tolerance, Map<Plane> planes, Map<bool> valid, Map<bool> settled) {
  at_own_pixel(planes, [&](int x, int y) {
    settled(x, y) = known(x, y) || kept(x, y);
    if (!kept(x, y)) return;
    valid(x, y) &= fabsf(final(x, y).at(float(x), float(y)) -
                         planes(x, y).at(float(x), float(y))) <= tolerance;
    planes(x, y) = final(x, y);
  });
}
