// Which pixels allow a plane.
#ifndef LESTEREO_RANGE_H
#define LESTEREO_RANGE_H

#include "basics.h"

namespace lestereo {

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

}  // namespace lestereo

#endif
