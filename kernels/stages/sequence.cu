// Carries a frame's planes over to the next, and lets them stand until they are clearly beaten.
#include "../common/cost.h"

using namespace lestereo;

// `motion` is the homography from this frame's pixels to those of the frame before, row by row.
// A plane is unknown where the pixel has come into view, or `unchanged`, a reduced mask, denies it.
PIXEL_KERNEL(warp_labels, Map<const Plane> previous, Floats<9> motion, Map<const bool> unchanged,
             Map<Plane> planes) {
  set_pixels(planes, [&](int x, int y) {
    const auto row = [&](int i) {
      return motion[3 * i] * x + motion[3 * i + 1] * y + motion[3 * i + 2];
    };
    const float u = row(0) / row(2), v = row(1) / row(2);
    const bool was_seen =
        u > -0.5f && u < planes.width - 0.5f && v > -0.5f && v < planes.height - 0.5f;
    if (!was_seen || !unchanged.under(planes, x, y)) return Plane{0, 0, unknown()};
    Plane plane = previous.nearest(int(u + 0.5f), int(v + 0.5f));
    return Plane{plane.a, plane.b, plane.c + (plane.a * (u - x) + plane.b * (v - y))};
  });
}

// For every second pixel of every second row: whether it has a say, and by how much the earlier
// plane costs more there. A pixel that is not valid may be occluded, so it has none.
PIXEL_KERNEL(compare_planes, Cost cost, Map<const float> disparity, Map<const bool> valid,
             Map<const Plane> earlier, Map<Floats<2>> rises) {
  set_pixels(rises, [&](int u, int v) {
    const int x = 2 * u, y = 2 * v;
    const float other = disparity_at(earlier, x, y);
    if (!is_known(other) || !valid(x, y)) return Floats<2>{};
    return Floats<2>{1, cost.at(x, y, other) - cost.at(x, y, disparity(x, y))};
  });
}

// `rises` are the means of `compare_planes` over a window. Where the earlier plane is not beaten
// by `margin`, it replaces a distant matched plane, and draws a near one towards it by `blend`.
// A depth edge that has merely moved by a pixel or two stays where it was matched.
PIXEL_KERNEL(hold_planes, Map<const Plane> matched, Map<const float> disparity,
             Map<const Plane> earlier, Map<const Floats<2>> rises, float margin, float blend,
             Map<Plane> planes) {
  constexpr float kNear = 1, kMinWeight = 0.05f;
  set_pixels(planes, [&](int x, int y) {
    Plane own = matched(x, y);
    const float other = disparity_at(earlier, x, y), gap = other - disparity(x, y);
    Floats<2> rise = rises(x / 2, y / 2);
    if (!is_known(other) || rise[1] > margin * (rise[0] + kMinWeight)) return own;
    if (fabsf(gap) <= kNear) return Plane{own.a, own.b, own.c + blend * gap};
    Floats<2> ends = extremes_around<2>(disparity, x, y);
    const bool at_an_edge = ends[1] - ends[0] > kDepthStep;
    return at_an_edge && other > ends[0] - kNear && other < ends[1] + kNear ? own : earlier(x, y);
  });
}
