// LO-RANSAC: the plane that most of a cell's disparities agree on.
//
// A backend brings the loops over the points, as a class `Points` with:
//   Real                            the type that fits are solved in
//   int count()                     how many points have a disparity
//   Point operator[](int)           those, row by row
//   float inliers(Plane)            how many lie within kInlierDistance of the plane
//   Moments moments(Plane)          the sums over those
#pragma once

#include "basics.h"

namespace lestereo {

// Random numbers from a counter, so that a draw does not depend on which thread makes it.
class Random {
 public:
  using Word = unsigned long long;

  LESTEREO_FUNCTION Random(Word key, int x, int y, int step)
      : counter_(mix(mix(key + (Word(y) << 32 | Word(x))) + Word(step))) {}

  LESTEREO_FUNCTION int below(int limit) { return int((next() >> 32) * Word(limit) >> 32); }
  LESTEREO_FUNCTION float between(float low, float high) {
    return low + (high - low) * (float(unsigned(next() >> 40)) * 0x1p-24f);
  }

 private:
  // The constants are SplitMix64's.
  static LESTEREO_FUNCTION Word mix(Word value) {
    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
  }
  LESTEREO_FUNCTION Word next() { return mix(counter_ += 0x9e3779b97f4a7c15); }

  Word counter_;
};

// A cell is sampled on a lattice of at most this many points a side.
constexpr int kLatticeSide = 16;
constexpr int kMaxTrials = 32;
[[maybe_unused]] constexpr float kInlierDistance = 1;

LESTEREO_FUNCTION int lattice_step(int length) {
  return (length + kLatticeSide - 1) / kLatticeSide;
}

// x and y count from the cell's corner.
struct Point {
  float x, y, d;
};

// d stands for a point's residual.
struct Moments {
  float n, x, y, d, xx, xy, yy, xd, yd;
};

// The plane through three points; a fronto-parallel one where they are in a line.
template <class Points>
LESTEREO_FUNCTION Plane sample_plane(const Points& points, Random& random) {
  Point p{};
  for (int attempt = 0; attempt < 4; ++attempt) {
    p = points[random.below(points.count())];
    const Point q = points[random.below(points.count())], r = points[random.below(points.count())];
    const float x1 = q.x - p.x, y1 = q.y - p.y, d1 = q.d - p.d;
    const float x2 = r.x - p.x, y2 = r.y - p.y, d2 = r.d - p.d;
    const float area = x1 * y2 - x2 * y1;
    if (area == 0) continue;
    const float a = (d1 * y2 - d2 * y1) / area, b = (x1 * d2 - x2 * d1) / area;
    return {a, b, p.d - a * p.x - b * p.y};
  }
  return {0, 0, p.d};
}

// Least squares on the inliers' residuals. A little damping copes with points in one line.
template <class Real>
LESTEREO_FUNCTION Plane refit_plane(const Plane& plane, const Moments& sums) {
  if (sums.n == 0) return plane;
  const Real each = 1 / Real(sums.n), damping = Real(1e-3);
  const Real mx = sums.x * each, my = sums.y * each, md = sums.d * each;
  const Real vxx = sums.xx * each - mx * mx + damping, vyy = sums.yy * each - my * my + damping;
  const Real vxy = sums.xy * each - mx * my, determinant = vxx * vyy - vxy * vxy;
  if (!(determinant > 0)) return plane;
  const Real vxd = sums.xd * each - mx * md, vyd = sums.yd * each - my * md;
  const Real a = (vxd * vyy - vyd * vxy) / determinant, b = (vyd * vxx - vxd * vxy) / determinant;
  return {float(plane.a + a), float(plane.b + b), float(plane.c + md - a * mx - b * my)};
}

LESTEREO_FUNCTION float power(float base, int exponent) {
  float product = 1;
  for (; exponent; exponent /= 2, base *= base) product *= exponent % 2 ? base : 1;
  return product;
}

// There must be a point.
template <class Points>
LESTEREO_FUNCTION Plane ransac(const Points& points, const Rect& cell, Random& random) {
  Plane best{0, 0, points[random.below(points.count())].d};
  float support = 0, miss = 1;  // miss: the chance that one sample holds an outlier
  float all_missed = 1;
  for (int trial = 1; trial <= kMaxTrials && all_missed > 0.05f; ++trial) {
    Plane plane = sample_plane(points, random);
    float inliers = points.inliers(plane);
    if (inliers <= support) {
      all_missed *= miss;
      continue;
    }
    for (int round = 0; round < 2; ++round) {
      const float before = inliers;
      plane = refit_plane<typename Points::Real>(plane, points.moments(plane));
      inliers = points.inliers(plane);
      if (inliers <= before) break;
    }
    if (inliers > support) {
      const float fraction = inliers / points.count();
      best = plane, support = inliers, miss = 1 - fraction * fraction * fraction;
    }
    all_missed = power(miss, trial);
  }
  return {best.a, best.b, best.c - best.a * cell.x0 - best.b * cell.y0};
}

}  // namespace lestereo
