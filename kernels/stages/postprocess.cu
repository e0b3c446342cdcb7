// The left-right check, the filling of rejected pixels, and the trimming of depth edges.
#include "../common/map.h"

using namespace lestereo;

constexpr int kSlopeBlock = 4;  // pixels a side of the blocks that slopes are averaged over

// The plane at a pixel, turned about that pixel to the mean slopes around it. One cell's own slopes
// are too noisy to carry across a hole.
LESTEREO_FORMULA Plane steady_plane(const Map<const Plane>& planes,
                                    const Map<const Floats<3>>& slopes, int x, int y) {
  constexpr float kOwnWeight = 0.02f;
  Floats<3> mean = slopes(x / kSlopeBlock, y / kSlopeBlock);
  const float scale = 1 / (mean[0] + kOwnWeight);
  const float a = scale * (mean[1] + kOwnWeight * planes(x, y).a);
  const float b = scale * (mean[2] + kOwnWeight * planes(x, y).b);
  return {a, b, disparity_at(planes, x, y) - a * x - b * y};
}

// Walks from a pixel towards neighbour k, in growing strides, until it meets a valid pixel.
LESTEREO_FORMULA bool walk_to_valid(const Map<const bool>& valid, int k, int& x, int& y) {
  for (int walked = 0, stride = 1;; stride = 1 + (walked += stride) / 6) {
    if (!valid.holds(x += stride * step_x(k), y += stride * step_y(k))) return false;
    if (valid(x, y)) return true;
  }
}

PIXEL_KERNEL(plane_disparities, Map<const Plane> planes, Map<float> disparity) {
  set_pixels(disparity, [&](int x, int y) { return disparity_at(planes, x, y); });
}

// `other` holds the other view's disparities in its own direction, so those of a true match add up
// to zero. Without it, a match need only be in view. A plane that is up to `max_averaged` from the
// other view's moves half way there, because the views' small errors are largely independent.
PIXEL_KERNEL(lr_check, Map<const Plane> planes, Map<const float> other, Map<const bool> mask,
             Map<const bool> other_mask, float tolerance, float max_averaged, Map<Plane> averaged,
             Map<float> lr_error, Map<bool> valid) {
  for_each_pixel(planes, [&](int x, int y) {
    Plane plane = planes(x, y);
    const float own = disparity_at(planes, x, y);
    const int match = int(rintf(x - own));
    const bool in_view = planes.holds(match, y);
    const float error = !in_view ? infinity() : other ? fabsf(own + other(match, y)) : 0;
    if (in_view && other) {
      const float gap = own + plane.a * (match - x + own) + other(match, y);
      plane.c -= fabsf(gap) <= max_averaged ? gap / 2 : 0;
    }
    averaged(x, y) = plane, lr_error(x, y) = error;
    valid(x, y) = error <= tolerance && is_present(mask, x, y) && is_present(other_mask, match, y);
  });
}

// The paper's fill, in place: a rejected pixel takes the plane of the nearest valid one to its left
// or right, whichever puts it further away. `nearer` is +1 where disparities grow towards the
// camera, and -1 in the right view.
PIXEL_KERNEL(fill_rows, Map<const bool> valid, int nearer, Map<Plane> planes) {
  for_each_pixel(planes, [&](int x, int y) {
    const auto is_valid = [&](int u) { return valid(u, y); };
    fill_gap(x, planes.width, is_valid, [&](int u, int before, int after) {
      if (before < 0) return;
      Plane left = planes(before, y), right = planes(after, y);
      const bool left_is_further = nearer * (left.at(u, y) - right.at(u, y)) < 0;
      planes(u, y) = left_is_further ? left : right;
    });
  });
}

// For each block: the fraction of it that is valid and not steep, and its two slopes times that.
PIXEL_KERNEL(sum_slopes, Map<const Plane> planes, Map<const bool> valid, Map<Floats<3>> slopes) {
  set_pixels(slopes, [&](int x, int y) {
    Floats<3> sums{};
    repeat<4>([&](int i) {
      const int u = kSlopeBlock * x + i % 2 * 2, v = kSlopeBlock * y + i / 2 * 2;
      Plane plane = planes.nearest(u, v);
      const float weight = valid.nearest(u, v) && fabsf(plane.a) < 0.5f ? 0.25f : 0;
      sums = {sums[0] + weight, sums[1] + weight * plane.a, sums[2] + weight * plane.b};
    });
    return sums;
  });
}

// In place, with a thread for each 2 x 2 pixels. The rejected ones among them choose among the
// planes of the nearest valid pixels in eight directions, by a weighted quantile. It leans to the
// back, where occluded pixels belong, but not for pixels that are merely out of the other's view.
PIXEL_KERNEL(fill_around, Map<const bool> valid, Map<const Floats<3>> slopes,
             Map<const Colour> colours, Map<const float> other, int nearer, float low, float high,
             Map<Plane> planes) {
  constexpr float kQuantile = 0.32f, kOutOfViewQuantile = 0.55f;
  constexpr float kColourScale = 30, kMinWeight = 0.005f;
  constexpr float kExposed = 0.1f, kOutOfRange = 0.01f;
  const Map<const Plane> sources{planes.data, planes.width, planes.height};  // valid ones only
  const Map<Plane> quads{nullptr, (planes.width + 1) / 2, (planes.height + 1) / 2};
  for_each_pixel(quads, [&](int column, int row) {
    const auto for_each_hole = [&](auto work) {
      repeat<4>([&](int i) {
        const int u = 2 * column + i % 2, v = 2 * row + i / 2;
        if (valid.holds(u, v) && !valid(u, v)) work(u, v);
      });
    };
    int x = -1, y = 0;
    for_each_hole([&](int u, int v) { x = u, y = v; });
    if (x < 0) return;

    Plane votes[8] = {};
    float nearness[8] = {}, weights[8] = {}, total = 0, needed = 0, furthest = infinity();
    repeat<8>([&](int k) {
      int u = x, v = y;
      if (!walk_to_valid(valid, k, u, v)) return;
      votes[k] = steady_plane(sources, slopes, u, v);
      const float disparity = votes[k].at(float(x), float(y));
      float weight = decay(colours(x, y).distance(colours(u, v)) / kColourScale) + kMinWeight;
      const bool in_range = disparity >= low && disparity <= high;
      const int match = int(floorf(x - clamped(disparity, low, high) + 0.5f));
      const bool in_view = other.holds(match, y);
      // A vote is exposed if the other view would have seen it, in front of what it does see.
      const bool is_exposed = in_view && nearer * (disparity + other(match, y)) > 1;
      weight *= !in_range ? kOutOfRange : is_exposed ? kExposed : 1;
      nearness[k] = nearer * disparity, weights[k] = weight, total += weight;
      needed += (in_view ? kQuantile : kOutOfViewQuantile) * weight;
    });
    if (total == 0) return;
    float behind[8] = {};
    repeat<8>([&](int j) {
      for (int k = 0; k < 8; ++k) behind[k] += nearness[j] <= nearness[k] ? weights[j] : 0;
    });
    Plane chosen{};
    repeat<8>([&](int k) {
      if (weights[k] > 0 && behind[k] >= needed && nearness[k] < furthest)
        furthest = nearness[k], chosen = votes[k];
    });
    for_each_hole([&](int u, int v) { planes(u, v) = chosen; });
  });
}

// Marks the pixels that lie at no depth edge. A near surface has usually spread a pixel too far, so
// its rim gets less weight in the median that follows.
PIXEL_KERNEL(find_depth_edges, Map<const float> disparity, int nearer, float rim_weight,
             Map<float> weights, Map<bool> smooth) {
  for_each_pixel<1>(disparity, [&](auto x, int y) {
    Floats<2> ends = extremes_around<1>(disparity, x, y);
    const float ahead = nearer > 0 ? disparity(x, y) - ends[0] : ends[1] - disparity(x, y);
    weights(x, y) = ahead > kDepthStep ? rim_weight : 1;
    smooth(x, y) = ends[1] - ends[0] <= kDepthStep;
  });
}

// In place, but for `disparity`. Planes are shifted into the range, and a pixel that has moved by
// more than the tolerance from `before`, which is optional, is no longer valid.
PIXEL_KERNEL(clip_planes, Map<const float> before, float tolerance, float low, float high,
             Map<Plane> planes, Map<bool> valid, Map<float> disparity) {
  for_each_pixel(planes, [&](int x, int y) {
    const float own = planes(x, y).at(float(x), float(y)), inside = clamped(own, low, high);
    planes(x, y).c += inside - own, disparity(x, y) = inside;
    if (before) valid(x, y) &= fabsf(own - before(x, y)) <= tolerance;
  });
}
