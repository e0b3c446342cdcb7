// The parts of a move's graph: which pixels allow a plane, and the smoothness of two neighbours.
#pragma once

#include "basics.h"

namespace lestereo {

// How a region takes a plane, in the order of lestereo_gpu.expansion.schedule.Rule.
enum class Rule { kAssign, kPerPixel, kCut };

struct Range {
  float low, high;
  float margin;  // how far around a pixel its plane must stay between the two
};

// Whether a plane stays in the range, for some columns and any row.
template <class T>
struct RangeTest {
  T off_middle;  // in row 0: the disparity, from the middle of the range
  T leeway;      // how far from the middle it may lie
  float per_row;

  LESTEREO_FORMULA auto passes(T y) const { return absolute(per_row * y + off_middle) <= leeway; }
};

template <class T>
LESTEREO_FORMULA RangeTest<T> range_test(const Range& range, const Plane& plane, T x) {
  const float leeway =
      (range.high - range.low) / 2 - range.margin * (fabsf(plane.a) + fabsf(plane.b));
  return {plane.a * x + (plane.c - (range.low + range.high) / 2), leeway - T{}, plane.b};
}

// One plane minus another, at two neighbouring pixels: the sum of the two values, and their
// difference.
template <class T>
struct PairGap {
  T sum, rise;
};

// Equation 9, truncated: |u| + |v| is the larger of |u + v| and |u - v|.
template <class T>
LESTEREO_FORMULA T curvature(const PairGap<T>& gap, float truncation) {
  return lesser(larger_magnitude(gap.sum, gap.rise), truncation - T{});
}

// What a pair gives each of its pixels: a credit for switching, and an arc to the other one.
template <class T>
struct PairWeights {
  T credit[2], arc[2];
};

// A pixel outside the region never switches. A `lean` of kFar says so of a pair's first pixel, and
// -kFar of its second: the other one's arc then becomes a unary term.
[[maybe_unused]] constexpr float kFar = 1e30f;

// The excess of a pixel that refuses the plane: no flow fills it.
[[maybe_unused]] constexpr float kRefusal = -1e30f;

// `first` and `second` are each pixel's plane minus the new one. The pair costs `now` as it is,
// `kept[i]` if only pixel i keeps its plane, and nothing if both switch. Each pixel is credited
// with half of `now`, as far as capacities stay non-negative. This even split leaves no excess at
// all in most hopeless moves.
template <class T>
LESTEREO_FORMULA PairWeights<T> weigh_pair(T weight, const PairGap<T>& first,
                                           const PairGap<T>& second, T lean, float truncation) {
  const T now = curvature<T>({first.sum - second.sum, first.rise - second.rise}, truncation);
  const T kept[2] = {curvature(first, truncation), curvature(second, truncation)};
  const T min_credit = now - kept[1],
          credit = greater(lesser(0.5f * now + lean, kept[0]), min_credit);
  return {{weight * credit, weight * (now - credit)},
          {weight * (credit - min_credit), weight * greater(kept[0] - credit, T{})}};
}

}  // namespace lestereo
