// LO-RANSAC: the plane that most of a cell's disparities agree on.
#pragma once

#include <optional>

#include "random.h"
#include "../cpu/views.h"

namespace lestereo::LESTEREO_LEVEL {

class PlaneFit {
 public:
  // `disparity(x, y)` may be NaN. A large cell is sampled on a lattice.
  template <class Disparity>
  PlaneFit(const Rect& cell, Disparity disparity) : x0_(cell.x0), y0_(cell.y0) {
    const int step_x = (cell.width() + kSide - 1) / kSide,
              step_y = (cell.height() + kSide - 1) / kSide;
    for (int y = cell.y0; y < cell.y1; y += step_y) {
      for (int x = cell.x0; x < cell.x1; x += step_x) {
        x_[count_] = float(x - x0_), y_[count_] = float(y - y0_), d_[count_] = disparity(x, y);
        count_ += !std::isnan(d_[count_]);
      }
    }
    store(x_ + count_, Floats{}), store(y_ + count_, Floats{}), store(d_ + count_, splat(1e30f));
  }

  std::optional<Plane> best(Random& random) const {
    if (count_ == 0) return std::nullopt;
    Plane best{0, 0, d_[random.below(count_)]};
    float support = 0, miss = 1;  // miss: the chance that one sample holds an outlier
    float all_missed = 1;
    for (int trial = 1; trial <= kMostTrials && all_missed > 0.05f; ++trial) {
      Plane plane = sample(random);
      float inliers = count_inliers(plane);
      if (inliers > support) {
        for (int round = 0; round < 2; ++round) {
          plane = refit(plane);
          const float before = std::exchange(inliers, count_inliers(plane));
          if (inliers <= before) break;
        }
        if (inliers > support) {
          best = plane, support = inliers;
          const float share = inliers / count_;
          miss = 1 - share * share * share;
        }
        all_missed = std::pow(miss, float(trial));
      } else {
        all_missed *= miss;
      }
    }
    return Plane{best.a, best.b, best.c - best.a * x0_ - best.b * y0_};
  }

 private:
  static constexpr int kSide = 16, kMostTrials = 32;
  static constexpr float kThreshold = 1;

  // The plane through three points; a level one where they are in a line.
  Plane sample(Random& random) const {
    int i = 0;
    for (int attempt = 0; attempt < 4; ++attempt) {
      i = random.below(count_);
      const int j = random.below(count_), k = random.below(count_);
      const float x1 = x_[j] - x_[i], y1 = y_[j] - y_[i], d1 = d_[j] - d_[i];
      const float x2 = x_[k] - x_[i], y2 = y_[k] - y_[i], d2 = d_[k] - d_[i];
      const float area = x1 * y2 - x2 * y1;
      if (area == 0) continue;
      const float a = (d1 * y2 - d2 * y1) / area, b = (x1 * d2 - x2 * d1) / area;
      return {a, b, d_[i] - a * x_[i] - b * y_[i]};
    }
    return {0, 0, d_[i]};
  }

  Floats residuals(const Plane& plane, int i) const {
    return load(d_ + i) - (plane.a * load(x_ + i) + plane.b * load(y_ + i) + plane.c);
  }

  float count_inliers(const Plane& plane) const {
    int inliers = 0;
    for (int i = 0; i < count_; i += kLanes)
      inliers += __builtin_popcount(bits(abs(residuals(plane, i)) < kThreshold));
    return float(inliers);
  }

  // Least squares on the inliers' residuals. A little damping copes with points in one line.
  Plane refit(const Plane& plane) const {
    Floats n{}, sx{}, sy{}, sd{}, xx{}, xy{}, yy{}, xd{}, yd{};
    for (int i = 0; i < count_; i += kLanes) {
      const Floats residual = residuals(plane, i),
                   in = abs(residual) < kThreshold ? splat(1) : Floats{};
      const Floats x = in * load(x_ + i), y = in * load(y_ + i), d = in * residual;
      n += in, sx += x, sy += y, sd += d, xx += x * x, xy += x * y, yy += y * y, xd += x * d,
          yd += y * d;
    }
    const double count = sum(n);
    if (count == 0) return plane;
    const double mx = sum(sx) / count, my = sum(sy) / count, md = sum(sd) / count, damping = 1e-3;
    const double vxx = sum(xx) / count - mx * mx + damping,
                 vyy = sum(yy) / count - my * my + damping;
    const double vxy = sum(xy) / count - mx * my, determinant = vxx * vyy - vxy * vxy;
    if (!(determinant > 0)) return plane;
    const double vxd = sum(xd) / count - mx * md, vyd = sum(yd) / count - my * md;
    const double a = (vxd * vyy - vyd * vxy) / determinant,
                 b = (vyd * vxx - vxd * vxy) / determinant;
    return {float(plane.a + a), float(plane.b + b), float(plane.c + md - a * mx - b * my)};
  }

  int x0_, y0_, count_ = 0;
  float x_[kSide * kSide + kLanes], y_[kSide * kSide + kLanes], d_[kSide * kSide + kLanes];
};

}  // namespace lestereo::LESTEREO_LEVEL
