// The steps of lestereo_gpu/backends/cpu/postprocess.py, in its order.
#include "device/median.cuh"
#include "device/scene.cuh"
#include "formulas/fill.h"

namespace lestereo {

LESTEREO_FORMULA float disparity_of(const Map<const Plane>& planes, int x, int y) {
  return planes(x, y).at(float(x), float(y));
}

// Of the disparities times `nearer`, in the 3 x 3 pixels around one.
LESTEREO_FORMULA Floats<2> nearness_around(const Map<const Plane>& planes, int x, int y,
                                           int nearer) {
  return ends_around(planes, x, y, 1,
                     [&](int u, int v) { return nearer * disparity_of(planes, u, v); });
}

struct Sources {
  int pixels[8];  // or -1
};

}  // namespace lestereo

using namespace lestereo;

// Without `other`, a match need only be in view. Views that are up to `most` apart are averaged.
PIXEL_KERNEL check_views(Map<const Plane> planes, Map<const float> other, Map<const bool> present,
                         Map<const bool> other_present, float tolerance, float most,
                         Map<Plane> averaged, Map<float> gaps, Map<bool> valid) {
  at_own_pixel(planes, [&](int x, int y) {
    Plane plane = planes(x, y);
    const float own = disparity_of(planes, x, y);
    const int match = int(rintf(x - own));
    const bool in_view = planes.holds(match, y);
    gaps(x, y) = !in_view ? infinity() : other ? fabsf(own + other(match, y)) : 0;
    valid(x, y) =
        gaps(x, y) <= tolerance && is_present(present, x, y) && is_present(other_present, match, y);
    if (in_view && other) {
      const float gap = own + plane.a * (match - x + own) + other(match, y);
      if (fabsf(gap) <= most) plane.c -= gap / 2;
    }
    averaged(x, y) = plane;
  });
}

// Sums the costs before and after of the valid pixels that each wall would move. Whole numbers add
// up the same in any order. `areas` and `sure` are reduced, and areas count from 1.
PIXEL_KERNEL judge_walls(Map<const Plane> planes, Map<const bool> valid, Map<const Byte> areas,
                         Map<const bool> sure, const Plane* walls, float tolerance, Term term,
                         unsigned long long* sums) {
  at_own_pixel(planes, [&](int x, int y) {
    const int wall = areas.under(planes, x, y) - 1;
    if (wall < 0 || !valid(x, y) || sure.under(planes, x, y)) return;
    const float before = disparity_of(planes, x, y), after = walls[wall].at(float(x), float(y));
    if (!(fabsf(after - before) > tolerance / 2)) return;
    atomicAdd(sums + 2 * wall, (unsigned long long)(4096 * feature_cost(term, x, y, before)));
    atomicAdd(sums + 2 * wall + 1, (unsigned long long)(4096 * feature_cost(term, x, y, after)));
  });
}

// In place, but for `known`.
PIXEL_KERNEL build_walls(Map<const Byte> areas, Map<const bool> sure, const Plane* walls,
                         float tolerance, const unsigned long long* sums, float most_cost,
                         Map<Plane> planes, Map<bool> valid, Map<bool> known) {
  at_own_pixel(planes, [&](int x, int y) {
    const int wall = areas.under(planes, x, y) - 1;
    known(x, y) = valid(x, y);
    if (wall < 0 || (valid(x, y) && sure.under(planes, x, y))) return;
    if (float(sums[2 * wall + 1]) > most_cost * float(sums[2 * wall])) return;
    const float moved = walls[wall].at(float(x), float(y)) - planes(x, y).at(float(x), float(y));
    planes(x, y) = walls[wall], known(x, y) = true, valid(x, y) &= fabsf(moved) <= 2 * tolerance;
  });
}

// A weight, and the two slopes times it.
PIXEL_KERNEL weigh_slopes(Map<const Plane> planes, Map<const bool> known, Map<Floats<3>> slopes) {
  draw(slopes, [&](int x, int y) {
    const Floats<2> ends = nearness_around(planes, x, y, 1);
    const Plane plane = planes(x, y);
    const bool smooth = known(x, y) && fabsf(plane.a) < 0.5f && !(ends[1] - ends[0] > kDepthStep);
    return smooth ? Floats<3>{1, plane.a, plane.b} : Floats<3>{};
  });
}

PIXEL_KERNEL pool_slopes(Map<const Plane> planes, Map<const Floats<3>> means, Map<Plane> pooled) {
  draw(pooled, [&](int x, int y) {
    constexpr float kOwnWeight = 0.02f;
    const Floats<3> mean = means(x, y);
    const float a = (mean[1] + kOwnWeight * planes(x, y).a) / (mean[0] + kOwnWeight);
    const float b = (mean[2] + kOwnWeight * planes(x, y).b) / (mean[0] + kOwnWeight);
    return Plane{a, b, disparity_of(planes, x, y) - a * x - b * y};
  });
}

// Not a pixel but a walk to a thread: the column is its number, and the row its direction.
PIXEL_KERNEL find_sources(Map<const bool> known, Map<Sources> sources) {
  const auto [number, direction] = own_pixel();
  Walk walk(number, direction, known.width, known.height);
  int source = -1, run = 0;
  for (int i = 0; i < walk.length; ++i) {
    if (known(walk.x, walk.y)) {
      const int inset = min(run++, kInset);
      source = (walk.y - inset * walk.dy) * known.width + walk.x - inset * walk.dx;
    } else {
      sources(walk.x, walk.y).pixels[direction] = source, run = 0;
    }
    if (!walk.advance()) source = -1, run = 0;
  }
}

// The weighted quantile of the sources' disparities, from the back.
PIXEL_KERNEL fill_holes(Map<const Plane> planes, Map<const Plane> pooled, Map<const bool> known,
                        Map<const Sources> sources, Map<const Colour> colours,
                        Map<const float> other, int nearer, float low, float high,
                        Map<Plane> filled) {
  draw(filled, [&](int x, int y) {
    if (known(x, y)) return planes(x, y);
    const Ballot ballot{other.data, other.width, nearer, low, high};
    float nearness[8]{}, weights[8]{}, total = 0, furthest = infinity();
#pragma unroll
    for (int k = 0; k < 8; ++k) {
      const int source = sources(x, y).pixels[k];
      if (source < 0) continue;
      const float disparity = pooled.data[source].at(float(x), float(y));
      total += weights[k] =
          ballot.weight(x, y, disparity, colours(x, y).distance(colours.data[source]));
      nearness[k] = nearer * disparity;
    }
    int chosen = y * planes.width + x;
#pragma unroll
    for (int k = 0; k < 8; ++k) {
      float behind = 0;
#pragma unroll
      for (int j = 0; j < 8; ++j) behind += nearness[j] <= nearness[k] ? weights[j] : 0;
      if (weights[k] > 0 && behind >= kQuantile * total && nearness[k] < furthest)
        furthest = nearness[k], chosen = sources(x, y).pixels[k];
    }
    return pooled.data[chosen];
  });
}

// The colour-weighted median of the planes around each pixel that is not `known`, for the rows from
// `top` on. A warp takes those among its 32 pixels in turn, so that no lane idles.
PIXEL_KERNEL weighted_median(Map<const Plane> planes, Map<const float> trust,
                             Map<const Colour> colours, Map<const bool> known, int reach,
                             float falloff, int top, Map<Plane> band) {
  const int2 place = own_pixel();
  const int lane = threadIdx.x % kWarp, y = top + place.y;
  const bool inside = band.holds(place.x, place.y);
  int source = y * planes.width + place.x;
  for (unsigned open = __ballot_sync(kAllLanes, inside && !known(place.x, y)); open;) {
    const int turn = kWarp - 1 - __clz(open), x = place.x - lane + turn;
    const Rect window = Rect{x, y, x + 1, y + 1}.grown(reach, {0, 0, planes.width, planes.height});
    const auto pixel = [&](int i) {
      return (window.y0 + i / window.width()) * planes.width + window.x0 + i % window.width();
    };
    const Colour colour = colours(x, y);
    const int median =
        warp_median(window.width() * window.height(), disparity_of(planes, x, y), [&](int i) {
          const int at = pixel(i);
          const Plane plane = planes.data[at];
          const float weight = __expf(-falloff * colour.distance(colours.data[at]));
          return Vote{fmaf(plane.a, float(x), fmaf(plane.b, float(y), plane.c)),
                      trust ? weight * trust.data[at] : weight};
        });
    if (lane == turn && median >= 0) source = pixel(median);
    open ^= 1u << turn;
  }
  if (inside) band(place.x, place.y) = planes.data[source];
}

PIXEL_KERNEL find_rims(Map<const Plane> planes, Map<const bool> kept, int nearer,
                       float trust_in_rims, Map<float> trust, Map<bool> smooth) {
  at_own_pixel(planes, [&](int x, int y) {
    const Floats<2> ends = nearness_around(planes, x, y, nearer);
    trust(x, y) = nearer * disparity_of(planes, x, y) - ends[0] > kDepthStep ? trust_in_rims : 1;
    smooth(x, y) = !(ends[1] - ends[0] > kDepthStep) || (kept && kept(x, y));
  });
}

// In place: a pixel that has left its surface is not valid.
PIXEL_KERNEL drop_moved(Map<const Plane> before, Map<const Plane> after, float tolerance,
                        Map<bool> valid) {
  draw(valid, [&](int x, int y) {
    return valid(x, y) &&
           fabsf(disparity_of(after, x, y) - disparity_of(before, x, y)) <= tolerance;
  });
}

// In place, but for `disparity`.
PIXEL_KERNEL clip_planes(float low, float high, Map<Plane> planes, Map<float> disparity) {
  at_own_pixel(planes, [&](int x, int y) {
    const float own = planes(x, y).at(float(x), float(y));
    planes(x, y).c += (disparity(x, y) = fminf(fmaxf(own, low), high)) - own;
  });
}
