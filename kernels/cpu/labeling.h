// The current solution of one view, and the smoothness term between its labels.
#pragma once

#include "../common/proposals.h"
#include "views.h"

namespace lestereo::LESTEREO_ISA {

// A cell's disparities as RANSAC takes them: `Points` of common/ransac.h.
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

enum LabelChannel { kA, kB, kC, kCost };

// A vector of labels minus another label. Equal labels give exactly zero, wherever they are.
struct PlaneGap {
  Floats a, b, c;

  Floats at(Floats x, float y) const { return a * x + (b * y + c); }
  Ints none() const { return (a == 0) & (b == 0) & (c == 0); }
};

// It is the `Labels` of common/proposals.h.
struct Labeling {
  Image<float> labels;         // a LabelChannel each
  Image<const float> weights;  // lambda * w_pq towards neighbours 0, 2, 4 and 6; zero off the image
  const float* targets;        // plain rows of three disparities to fit planes to, or NaN; optional
  Rect image;
  Range range;
  float truncation;  // tau_dis

  int neighbours() const { return 2 * weights.channels; }

  Plane plane(int x, int y) const {
    return {*labels.at(kA, x, y), *labels.at(kB, x, y), *labels.at(kC, x, y)};
  }

  LESTEREO_INLINE PlaneGap gap(int x, int y, const Plane& to) const {
    return {load(labels.at(kA, x, y)) - to.a, load(labels.at(kB, x, y)) - to.b,
            load(labels.at(kC, x, y)) - to.c};
  }

  // The pair weights towards neighbour k, which must be even.
  LESTEREO_INLINE Floats weight(int k, int x, int y) const { return load(weights.at(k / 2, x, y)); }

  LESTEREO_INLINE Ints allows(const Plane& plane, Floats x, int y) const {
    return range_test(range, plane, x).passes(splat(float(y)));
  }

  LESTEREO_INLINE void assign(Ints mask, int x, int y, const Plane& plane, Floats cost) const {
    store_where(mask, labels.at(kA, x, y), splat(plane.a));
    store_where(mask, labels.at(kB, x, y), splat(plane.b));
    store_where(mask, labels.at(kC, x, y), splat(plane.c));
    store_where(mask, labels.at(kCost, x, y), cost);
  }

  // False when every pixel of the region has the plane already or refuses it.
  bool could_change(const Plane& plane, const Rect& region) const {
    for (int y = region.y0; y < region.y1; ++y)
      for (int x = region.x0; x < region.x1; x += kLanes)
        if (bits((ramp(x) < float(region.x1)) & allows(plane, ramp(x), y) &
                 ~gap(x, y, plane).none()))
          return true;
    return false;
  }

  bool all_have(const Plane& plane, const Rect& rect) const {
    for (int y = rect.y0; y < rect.y1; ++y)
      for (int x = rect.x0; x < rect.x1; x += kLanes)
        if (bits((ramp(x) < float(rect.x1)) & ~gap(x, y, plane).none())) return false;
    return true;
  }

  CellPoints points(const Rect& cell) const {
    return {cell, [&](int x, int y) { return plane(x, y).at(float(x), float(y)); }};
  }

  CellPoints target_points(Target target, const Rect& cell) const {
    return {targets ? cell : Rect{}, [&](int x, int y) {
              return targets[kTargets * (std::ptrdiff_t(y) * image.x1 + x) + target];
            }};
  }

  // Equation 2.
  double energy() const {
    double total = 0;
    for (int y = 0; y < image.y1; ++y) {
      Floats row{};
      for (int x = 0; x < image.x1; x += kLanes) {
        const PlaneGap own = gap(x, y, {});
        Floats terms = load(labels.at(kCost, x, y));
        for (int k = 0; k < neighbours(); k += 2) {
          const PlaneGap other = gap(x + step_x(k), y + step_y(k), {});
          const PlaneGap between = {own.a - other.a, own.b - other.b, own.c - other.c};
          const Floats rise = between.a * float(step_x(k)) + between.b * float(step_y(k));
          const PairGap<Floats> pair{2 * between.at(ramp(x), float(y)) + rise, rise};
          terms += weight(k, x, y) * curvature(pair, truncation);
        }
        row += ramp(x) < float(image.x1) ? terms : Floats{};
      }
      total += sum(row);
    }
    return total;
  }
};

}  // namespace lestereo::LESTEREO_ISA
