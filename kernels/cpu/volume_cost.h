// The raw cost of one plane from a cost volume (equation 17 of the paper).
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

// min(volume interpolated at the plane's disparity, cap)
struct VolumeCost {
  const float* data;  // [layer][y][x]
  int layers, height, width;
  int first;      // the disparity of layer 0
  int direction;  // +1, or -1 for the right view, whose disparities are negated
  bool borrowed;  // the volume is the other view's: look it up at the match
  float cap;

  void write(const Plane& plane, const Strips& out) const {
    const int end = first + direction * (layers - 1);
    const Floats low = splat(float(std::min(first, end))),
                 high = splat(float(std::max(first, end)));
    for (int y = out.rect.y0; y < out.rect.y1; ++y) {
      for (int x = out.rect.x0; x < out.rect.x1; x += kLanes) {
        const Floats disparity = min(max(plane.a * ramp(x) + (plane.b * y + plane.c), low), high);
        const float left = disparity[0], right = disparity[kLanes - 1];
        const int top = int(std::ceil(std::max(left, right)));
        // A vector crosses few layers, so weighted row loads beat a gather.
        Floats cost{};
        for (int d = int(std::floor(std::min(left, right))); d <= top; ++d)
          cost += max(1 - abs(disparity - float(d)), Floats{}) * row(d, x, y);
        store(out.at(x, y), min(cost, splat(cap)));
      }
    }
  }

 private:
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

}  // namespace lestereo::LESTEREO_LEVEL
