// The proposers of Algorithm 2, and the planes that a run starts from.
//
// A backend brings its view of the labels, as a class `Labels` with:
//   Range range
//   Plane plane(x, y)
//   bool all_have(Plane, Rect)
//   Points points(Rect)                   the labels' disparities; see ransac.h
//   Points target_points(Target, Rect)    those of a map that planes are fitted to
#pragma once

#include "pairs.h"
#include "ransac.h"

namespace lestereo {

// In the order of lestereo_gpu.expansion.schedule.Proposer.
enum class Proposer { kStart, kPropagation, kRansac, kRandomization, kSgmFit, kPriorFit, kInherit };

// The maps that planes are fitted to, as channels of one image.
enum Target { kStartTarget, kSgmTarget, kPriorTarget, kTargets };

struct Step {
  Proposer proposer;
  float disparity_radius, normal_radius;  // r_d and r_n of the randomization proposer
};

struct Direction {
  float x, y, z;
};

// Steeper planes are seen edge-on, and would overflow the warp's fixed point.
constexpr float kMaxSlope = 64;

LESTEREO_FUNCTION bool is_usable(const Plane& plane) {
  return fabsf(plane.a) <= kMaxSlope && fabsf(plane.b) <= kMaxSlope && fabsf(plane.c) < 1e8f;
}

// It is not usable, so it equals no plane that a move is made with.
LESTEREO_FUNCTION Plane no_plane() { return {0, 0, 1e30f}; }

// Uniform over the part of the sphere above `lowest_z`.
LESTEREO_FUNCTION Direction random_direction(Random& random, float lowest_z) {
  const float z = random.between(lowest_z, 1), angle = random.between(0, 6.2831853f);
  const float radius = sqrtf(greater(1 - z * z, 0.f));
  return {radius * cosine(angle), radius * sine(angle), z};
}

LESTEREO_FUNCTION Plane plane_through(float x, float y, float disparity, const Direction& normal) {
  const float a = -normal.x / normal.z, b = -normal.y / normal.z;
  return {a, b, disparity - a * x - b * y};
}

// A plane fitted to the points, or a random one if there are none. It is flattened until every
// pixel of the cell allows it.
template <class Points>
LESTEREO_FUNCTION Plane starting_plane(const Points& points, const Range& range, const Rect& cell,
                                       Random& random) {
  const float x = (cell.x0 + cell.x1 - 1) / 2.f, y = (cell.y0 + cell.y1 - 1) / 2.f;
  Plane plane;
  if (points.count()) {
    plane = ransac(points, cell, random);
  } else {
    const float disparity = random.between(range.low, range.high);
    plane = plane_through(x, y, disparity, random_direction(random, 0.5f));
  }
  const float disparity = lesser(greater(plane.at(x, y), range.low), range.high);
  const float room = lesser(disparity - range.low, range.high - disparity);
  const float swing =
      fabsf(plane.a) * (x - cell.x0 + range.margin) + fabsf(plane.b) * (y - cell.y0 + range.margin);
  const float flatten = swing > 0.99f * room ? 0.99f * room / swing : 1;
  return plane_through(x, y, disparity, {-plane.a * flatten, -plane.b * flatten, 1});
}

LESTEREO_FUNCTION Plane perturb_plane(const Plane& plane, float x, float y, const Range& range,
                                      const Step& step, Random& random) {
  const float old = plane.at(x, y);
  const float disparity = random.between(greater(old - step.disparity_radius, range.low),
                                         lesser(old + step.disparity_radius, range.high));
  // (-a, -b, 1) is not of unit length, so the nudge is scaled to match.
  const float size = step.normal_radius * sqrtf(plane.a * plane.a + plane.b * plane.b + 1);
  const Direction nudge = random_direction(random, -1);
  return plane_through(x, y, disparity,
                       {size * nudge.x - plane.a, size * nudge.y - plane.b, size * nudge.z + 1});
}

// The plane may not be usable.
template <class Labels>
LESTEREO_FUNCTION Plane propose(const Labels& labels, const Rect& cell, const Step& step,
                                Random random) {
  const int x = cell.x0 + random.below(cell.width()), y = cell.y0 + random.below(cell.height());
  const Plane plane = labels.plane(x, y);
  switch (step.proposer) {
    case Proposer::kStart:
      return starting_plane(labels.target_points(kStartTarget, cell), labels.range, cell, random);
    case Proposer::kInherit:
    case Proposer::kPropagation: return plane;
    case Proposer::kRandomization:
      return perturb_plane(plane, float(x), float(y), labels.range, step, random);
    case Proposer::kRansac:
      // A fit to one plane is that plane. Rounding would disguise it as a new one.
      return labels.all_have(plane, cell) ? plane : ransac(labels.points(cell), cell, random);
    case Proposer::kSgmFit:
    case Proposer::kPriorFit: break;
  }
  const Target target = step.proposer == Proposer::kSgmFit ? kSgmTarget : kPriorTarget;
  const auto points = labels.target_points(target, cell);
  return points.count() ? ransac(points, cell, random) : no_plane();
}

}  // namespace lestereo
