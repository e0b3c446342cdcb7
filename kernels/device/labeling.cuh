// The current solution of one view, and the smoothness term between its labels.
#pragma once

#include "../common/pairs.h"
#include "move.cuh"

namespace lestereo {

struct alignas(16) Label {
  Plane plane;
  float cost;  // its unary term
};

struct Labeling {
  Label* labels;
  const float* weights;  // of each pixel, lambda * w_pq towards neighbours 0, 2 and any 4 and 6
  const float* targets;  // three disparities to fit planes to, NaN where unknown; optional
  int width, height, neighbours;
  Range range;
  float truncation;  // tau_dis

  LESTEREO_FORMULA Rect image() const { return {0, 0, width, height}; }
  LESTEREO_FORMULA bool holds(int x, int y) const {
    return unsigned(x) < unsigned(width) && unsigned(y) < unsigned(height);
  }
  LESTEREO_FORMULA int pixel(int x, int y) const { return y * width + x; }

  // Loads the plane and its cost with one instruction.
  LESTEREO_FORMULA Label label(int pixel) const {
    const float4 words = reinterpret_cast<const float4*>(labels)[pixel];
    return {{words.x, words.y, words.z}, words.w};
  }
  LESTEREO_FORMULA Plane plane(int x, int y) const { return label(pixel(x, y)).plane; }

  // The pair weight towards neighbour k, which must be even.
  LESTEREO_FORMULA float weight(int pixel, int k, int neighbours) const {
    return __ldg(weights + (pixel * (neighbours / 2) + k / 2));
  }

  LESTEREO_FORMULA bool allows(const Plane& plane, int x, int y) const {
    return range_test(range, plane, float(x)).passes(float(y));
  }

  // Lets a pixel take a label, by the rule. `is_source()` tells its side of the move's cut.
  template <class Side>
  LESTEREO_FORMULA void offer(Rule rule, const Label& label, int x, int y, Side is_source) const {
    Label& own = labels[pixel(x, y)];
    if (rule == Rule::kCut
            ? is_source()
            : rule == Rule::kAssign || (allows(label.plane, x, y) && label.cost < own.cost))
      own = label;
  }
};

LESTEREO_FORMULA Plane operator-(const Plane& p, const Plane& q) {
  return {p.a - q.a, p.b - q.b, p.c - q.c};
}

// A difference of planes, at (x, y) and its even neighbour k. The roundings are spelled out, so
// that equal labels cancel exactly.
LESTEREO_FORMULA PairGap<float> pair_gap(const Plane& gap, int x, int y, int k) {
  const float twice_x = float(2 * x + step_x(k)), twice_y = float(2 * y + step_y(k));
  return {fmaf(gap.a, twice_x, fmaf(gap.b, twice_y, 2 * gap.c)), k == 0 ? gap.a
                                                                 : k == 2
                                                                     ? gap.b
                                                                     : step_x(k) * gap.a + gap.b};
}

}  // namespace lestereo
