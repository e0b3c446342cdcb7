// The proposers of Algorithm 2, and the planes that a run starts from.
#pragma once

#include "../cpu/labeling.h"
#include "ransac.h"

namespace lestereo::LESTEREO_LEVEL {

// In the order of lestereo_gpu.model.proposals.Proposer.
enum class Proposer { kStart, kPropagation, kRansac, kRandomization, kRoughFit };

struct Step {
  Proposer proposer;
  float disparity_radius, normal_radius;  // r_d and r_n of the randomization proposer
};

struct Direction {
  float x, y, z;
};

// Uniform over the part of the sphere above `lowest_z`.
inline Direction random_direction(Random& random, float lowest_z) {
  const float z = random.between(lowest_z, 1), angle = random.between(0, 6.2831853f);
  const float radius = std::sqrt(std::max(1 - z * z, 0.f));
  return {radius * std::cos(angle), radius * std::sin(angle), z};
}

inline Plane plane_through(float x, float y, float disparity, const Direction& normal) {
  const float a = -normal.x / normal.z, b = -normal.y / normal.z;
  return {a, b, disparity - a * x - b * y};
}

inline std::optional<Plane> rough_fit(const Labeling& labeling, const Rect& cell, Random& random) {
  if (!labeling.rough.origin) return std::nullopt;
  return PlaneFit(cell, [&](int x, int y) { return *labeling.rough.at(0, x, y); }).best(random);
}

// Fitted to the rough match or random, then flattened until every pixel of the cell allows it.
inline Plane starting_plane(const Labeling& labeling, const Rect& cell, Random& random) {
  const float x = (cell.x0 + cell.x1 - 1) / 2.f, y = (cell.y0 + cell.y1 - 1) / 2.f;
  std::optional<Plane> plane = rough_fit(labeling, cell, random);
  if (!plane) {
    const float disparity = random.between(labeling.low, labeling.high);
    plane = plane_through(x, y, disparity, random_direction(random, 0.5f));
  }
  const float disparity = std::clamp(plane->at(x, y), labeling.low, labeling.high);
  const float room = std::min(disparity - labeling.low, labeling.high - disparity);
  const float swing = std::abs(plane->a) * (x - cell.x0 + labeling.margin) +
                      std::abs(plane->b) * (y - cell.y0 + labeling.margin);
  const float flatten = swing > 0.99f * room ? 0.99f * room / swing : 1;
  return plane_through(x, y, disparity, {-plane->a * flatten, -plane->b * flatten, 1});
}

inline Plane perturbed_plane(const Labeling& labeling, int x, int y, const Step& step,
                             Random& random) {
  const Plane plane = labeling.plane(x, y);
  const float old = plane.at(float(x), float(y));
  const float disparity = random.between(std::max(old - step.disparity_radius, labeling.low),
                                         std::min(old + step.disparity_radius, labeling.high));
  // (-a, -b, 1) is not of unit length, so the nudge is scaled to match.
  const float size = step.normal_radius * std::sqrt(plane.a * plane.a + plane.b * plane.b + 1);
  const Direction nudge = random_direction(random, -1);
  return plane_through(float(x), float(y), disparity,
                       {size * nudge.x - plane.a, size * nudge.y - plane.b, size * nudge.z + 1});
}

// Steeper planes are seen edge-on, and would overflow the warp's fixed point.
constexpr float kSteepest = 64;

inline bool is_usable(const Plane& plane) {
  return std::abs(plane.a) <= kSteepest && std::abs(plane.b) <= kSteepest &&
         std::abs(plane.c) < 1e8f;
}

inline std::optional<Plane> propose(const Labeling& labeling, const Rect& cell, const Step& step,
                                    Random random) {
  const int x = cell.x0 + random.below(cell.width()), y = cell.y0 + random.below(cell.height());
  switch (step.proposer) {
    case Proposer::kStart: return starting_plane(labeling, cell, random);
    case Proposer::kPropagation: return labeling.plane(x, y);
    case Proposer::kRandomization: return perturbed_plane(labeling, x, y, step, random);
    case Proposer::kRoughFit: return rough_fit(labeling, cell, random);
    case Proposer::kRansac: break;
  }
  // A fit to one plane is that plane. Rounding would disguise it as a new one.
  if (labeling.all_have(labeling.plane(x, y), cell)) return labeling.plane(x, y);
  return PlaneFit(cell, [&](int u, int v) { return labeling.plane(u, v).at(float(u), float(v)); })
      .best(random);
}

}  // namespace lestereo::LESTEREO_LEVEL
