// A cell's disparities as RANSAC takes them: `Points` of common/ransac.h, for the first warp of a
// thread block. The points are listed in shared memory, and all lanes get the same answers.
#pragma once

#include "../common/map.h"
#include "../common/ransac.h"
#include "block.cuh"

namespace lestereo {

class CellPoints {
 public:
  using Real = float;  // most cards are 32 or 64 times slower with doubles

  // `disparity(x, y)` may be NaN.
  template <class Disparity>
  LESTEREO_FORMULA CellPoints(const Rect& cell, Disparity disparity) {
    const int across = lattice_step(cell.width()), down = lattice_step(cell.height());
    const int columns = (cell.width() + across - 1) / across;
    __syncwarp();  // no lane still reads an earlier list
    for (int first = 0; first / columns * down < cell.height(); first += 2 * kWarp) {
      Point found[2];  // whose reads are in flight together
      repeat<2>([&](int i) {
        const int number = first + i * kWarp + threadIdx.x, row = number / columns;
        const int x = (number - row * columns) * across, y = row * down;
        const float d = disparity(cell.x0 + x, cell.y0 + min(y, cell.height() - 1));
        found[i] = {float(x), float(y), y < cell.height() ? d : unknown()};
      });
      repeat<2>([&](int i) {
        const unsigned lanes = __ballot_sync(kAllLanes, is_known(found[i].d));
        const int before = __popc(lanes & ((1u << threadIdx.x) - 1));
        if (is_known(found[i].d)) points()[count_ + before] = found[i];
        count_ += __popc(lanes);
      });
    }
    __syncwarp();
  }
  CellPoints() = default;

  LESTEREO_FORMULA int count() const { return count_; }
  LESTEREO_FORMULA Point operator[](int i) const { return points()[i]; }

  LESTEREO_FORMULA float inliers(const Plane& plane) const {
    int found = 0;
    for (int first = 0; first < count_; first += kWarp) {
      const int i = first + threadIdx.x;
      const float distance = fabsf(residual(points()[min(i, count_ - 1)], plane));
      found += __popc(__ballot_sync(kAllLanes, (i < count_) & (distance < kInlierDistance)));
    }
    return float(found);
  }

  LESTEREO_FORMULA Moments moments(const Plane& plane) const {
    Moments s{};
    for (int i = threadIdx.x; i < count_; i += kWarp) {
      const Point point = points()[i];
      const float x = point.x, y = point.y, d = residual(point, plane);
      if (!(fabsf(d) < kInlierDistance)) continue;
      s.n += 1, s.x += x, s.y += y, s.d += d;
      s.xx += x * x, s.xy += x * y, s.yy += y * y, s.xd += x * d, s.yd += y * d;
    }
    // All sums are sent before any is used, so that the exchanges are in flight together.
    float* const sums[] = {&s.n, &s.x, &s.y, &s.d, &s.xx, &s.xy, &s.yy, &s.xd, &s.yd};
#pragma unroll 1
    for (int distance = kWarp / 2; distance > 0; distance /= 2) {
      int others[9];
      repeat<9>([&](int i) {
        others[i] = __shfl_xor_sync(kAllLanes, __float_as_int(*sums[i]), distance);
      });
      repeat<9>([&](int i) { *sums[i] += __int_as_float(others[i]); });
    }
    return s;
  }

 private:
  static LESTEREO_FORMULA Point* points() { return &shared_at<Point>(kContextBytes); }

  static LESTEREO_FORMULA float residual(const Point& point, const Plane& plane) {
    return point.d - plane.at(point.x, point.y);
  }

  int count_ = 0;
};

}  // namespace lestereo
