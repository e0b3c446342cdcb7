// A cell's disparities as RANSAC takes them: `Points` of common/ransac.h, for a block of one
// warp. Each lane holds some of the lattice in registers, and all get the same answers. Shared
// memory lists the points, for drawing samples.
#pragma once

#include "../common/ransac.h"
#include "block.cuh"

namespace lestereo {

class CellPoints {
 public:
  using Real = float;  // most cards are 32 or 64 times slower with doubles

  // `disparity(x, y)` may be NaN.
  template <class Disparity>
  LESTEREO_FORMULA CellPoints(const Rect& cell, Disparity disparity) {
    const int x = threadIdx.x % kLatticeSide * lattice_step(cell.width());
#pragma unroll
    for (int round = 0; round < kRounds; ++round) {
      const int y = (round * kWarp + threadIdx.x) / kLatticeSide * lattice_step(cell.height());
      const bool inside = x < cell.width() && y < cell.height();
      // Reading in any case keeps the reads in flight together.
      const float d = disparity(cell.x0 + (inside ? x : 0), cell.y0 + (inside ? y : 0));
      own_[round] = {float(x), float(y), inside ? d : __int_as_float(0x7fc00000)};
    }
#pragma unroll
    for (const Point& point : own_) {
      const bool known = point.d == point.d;
      const unsigned lanes = __ballot_sync(kAllLanes, known);
      if (known) points()[count_ + __popc(lanes & ((1u << threadIdx.x) - 1))] = point;
      count_ += __popc(lanes);
    }
    __syncthreads();
  }

  LESTEREO_FORMULA int count() const { return count_; }
  LESTEREO_FORMULA Point operator[](int i) const { return points()[i]; }

  LESTEREO_FORMULA float inliers(const Plane& plane) const {
    int found = 0;
#pragma unroll
    for (const Point& point : own_)
      found += __popc(__ballot_sync(kAllLanes, fabsf(residual(point, plane)) < kInlierDistance));
    return float(found);
  }

  LESTEREO_FORMULA Moments moments(const Plane& plane) const {
    Moments s{};
#pragma unroll
    for (const Point& point : own_) {
      const float x = point.x, y = point.y, d = residual(point, plane);
      if (!(fabsf(d) < kInlierDistance)) continue;
      s.n += 1, s.x += x, s.y += y, s.d += d;
      s.xx += x * x, s.xy += x * y, s.yy += y * y, s.xd += x * d, s.yd += y * d;
    }
    return {warp_sum(s.n),  warp_sum(s.x),  warp_sum(s.y),  warp_sum(s.d), warp_sum(s.xx),
            warp_sum(s.xy), warp_sum(s.yy), warp_sum(s.xd), warp_sum(s.yd)};
  }

 private:
  static constexpr int kRounds = kLatticeSide * kLatticeSide / kWarp;

  static LESTEREO_FORMULA Point* points() { return shared_memory<Point>(); }

  static LESTEREO_FORMULA float residual(const Point& point, const Plane& plane) {
    return point.d - plane.at(point.x, point.y);
  }

  Point own_[kRounds];
  int count_ = 0;
};

}  // namespace lestereo
