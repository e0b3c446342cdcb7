// A cell's disparities as RANSAC takes them: `Points` of common/ransac.h.
#pragma once

#include "../common/ransac.h"
#include "views.h"

namespace lestereo::LESTEREO_ISA {

class CellPoints {
 public:
  using Real = double;

  // `disparity(x, y)` may be NaN.
  template <class Disparity>
  CellPoints(const Rect& cell, Disparity disparity) {
    for (int y = cell.y0; y < cell.y1; y += lattice_step(cell.height())) {
      for (int x = cell.x0; x < cell.x1; x += lattice_step(cell.width())) {
        x_[count_] = float(x - cell.x0), y_[count_] = float(y - cell.y0),
        d_[count_] = disparity(x, y);
        count_ += !std::isnan(d_[count_]);
      }
    }
    store(x_ + count_, Floats{}), store(y_ + count_, Floats{}), store(d_ + count_, splat(1e30f));
  }

  int count() const { return count_; }
  Point operator[](int i) const { return {x_[i], y_[i], d_[i]}; }

  float inliers(const Plane& plane) const {
    int found = 0;
    for (int i = 0; i < count_; i += kLanes)
      found += __builtin_popcount(bits(abs(residuals(plane, i)) < kInlierDistance));
    return float(found);
  }

  Moments moments(const Plane& plane) const {
    Floats n{}, sx{}, sy{}, sd{}, xx{}, xy{}, yy{}, xd{}, yd{};
    for (int i = 0; i < count_; i += kLanes) {
      const Floats residual = residuals(plane, i);
      const Floats in = abs(residual) < kInlierDistance ? splat(1) : Floats{};
      const Floats x = in * load(x_ + i), y = in * load(y_ + i), d = in * residual;
      n += in, sx += x, sy += y, sd += d;
      xx += x * x, xy += x * y, yy += y * y, xd += x * d, yd += y * d;
    }
    return {sum(n), sum(sx), sum(sy), sum(sd), sum(xx), sum(xy), sum(yy), sum(xd), sum(yd)};
  }

 private:
  static constexpr int kRoom = kLatticeSide * kLatticeSide + kLanes;

  Floats residuals(const Plane& plane, int i) const {
    return load(d_ + i) - (plane.a * load(x_ + i) + plane.b * load(y_ + i) + plane.c);
  }

  int count_ = 0;
  float x_[kRoom], y_[kRoom], d_[kRoom];
};

}  // namespace lestereo::LESTEREO_ISA
