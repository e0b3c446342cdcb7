// The raw cost of one plane from a cost volume (equation 17 of the paper).
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_ISA {

// min(volume interpolated at the plane's disparity, cap)
struct VolumeCost {
  const float* data;  // [layer][y][x]
  int layers, height, width;
  int first;      // the disparity of layer 0
  int direction;  // +1, or -1 for the right view, whose disparities are negated
  bool borrowed;  // the volume is the other view's: look it up at the match
  float cap;

  // Each row of `out` gets the sum over its `RowSums`. The plane's y counts sampled rows.
  void write(const Plane& plane, const Strips& out, const RowSums& sums = {}) const {
    for (int y = out.rect.y0; y < out.rect.y1; ++y) {
      for (int x = out.rect.x0; x < out.rect.x1; x += kLanes) {
        Floats total{};
        for (int v = y * sums.pitch; v < y * sums.pitch + sums.count; ++v)
          total += costs(plane.a * ramp(x) + (plane.b * v + plane.c), x, v * sums.step);
        store(out.at(x, y), total);
      }
    }
  }

  // The costs at one whole disparity from column x0 to x1, summed over `count` rows from y on.
  void sum_rows(int y, int count, int step, int disparity, int x0, int x1, float* totals) const {
    for (int x = x0; x < x1; x += kLanes) {
      const auto at = [&](int v) { return min(row(disparity, x, v), splat(cap)); };
      store(totals + x, count == 2 ? at(y) + at(y + step) : at(y));
    }
  }

 private:
  Floats costs(Floats disparity, int x, int y) const {
    const int end = first + direction * (layers - 1);
    disparity =
        min(max(disparity, splat(float(std::min(first, end)))), splat(float(std::max(first, end))));
    const float left = disparity[0], right = disparity[kLanes - 1];
    const int top = int(std::ceil(std::max(left, right)));
    // A vector crosses few layers, so weighted row loads beat a gather.
    Floats cost{};
    for (int d = int(std::floor(std::min(left, right))); d <= top; ++d)
      cost += max(1 - abs(disparity - float(d)), Floats{}) * row(d, x, y);
    return min(cost, splat(cap));
  }

  Floats row(int disparity, int x, int y) const {
    const std::ptrdiff_t layer = (disparity - first) * direction;
    const std::ptrdiff_t start = (layer * height + y) * width - (borrowed ? disparity : 0);
    if (x >= disparity && x + kLanes <= width + std::min(disparity, 0))
      return load(data + (start + x));
    Floats values{};
    for (int lane = 0; lane < kLanes; ++lane)
      values[lane] = data[start + column_in_view(x + lane, disparity, width)];
    return values;
  }
};

}  // namespace lestereo::LESTEREO_ISA
