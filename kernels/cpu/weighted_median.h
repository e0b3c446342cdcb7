// The colour-weighted median of the neighbours' planes, evaluated at a pixel.
#pragma once

#include "bilateral_filter.h"
#include "labeling.h"

namespace lestereo::LESTEREO_LEVEL {

class WeightedMedian {
 public:
  // A fourth channel of `labels`, if there is one, scales the weight of each plane.
  WeightedMedian(Image<const float> labels, Image<const float> guide, Rect image, int reach,
                 float falloff)
      : labels_(labels), guide_(guide), image_(image), reach_(reach), falloff_(falloff) {}

  Plane at(int x, int y) {
    const Rect window = Rect{x, y, x + 1, y + 1}.grown(reach_, image_);
    const Patch values = values_.patch(window), weights = weights_.patch(window);
    const Floats centre[3] = {splat(*guide_.at(0, x, y)), splat(*guide_.at(1, x, y)),
                              splat(*guide_.at(2, x, y))};
    Floats total{};
    for (int v = window.y0; v < window.y1; ++v) {
      for (int u = window.x0; u < window.x1; u += kLanes) {
        const Ints inside = ramp(u) < float(window.x1);
        const Floats value = load(labels_.at(kA, u, v)) * float(x) +
                             load(labels_.at(kB, u, v)) * float(y) + load(labels_.at(kC, u, v));
        Floats weight = inside ? colour_weight(guide_, centre, u, v, falloff_) : Floats{};
        if (labels_.channels > kTrust) weight *= load(labels_.at(kTrust, u, v));
        store(values.at(u, v), inside ? value : splat(kHuge));
        store(weights.at(u, v), weight);
        total += weight;
      }
    }

    const float half = sum(total) / 2;
    if (!(half > 0)) return plane(x, y);
    const int count = int(values.stride) * window.height();
    const float median = select(values.data, weights.data, count, half, *values.at(x, y));
    for (int i = 0; i < count; i += kLanes) {
      if (const unsigned found = bits(load(values.data + i) == median)) {
        const int index = i + __builtin_ctz(found);
        return plane(window.x0 + index % int(values.stride),
                     window.y0 + index / int(values.stride));
      }
    }
    return plane(x, y);
  }

 private:
  static constexpr float kHuge = 1e30f;
  static constexpr int kTrust = 3;

  Plane plane(int x, int y) const {
    return {*labels_.at(kA, x, y), *labels_.at(kB, x, y), *labels_.at(kC, x, y)};
  }

  // The smallest value with `half` of the weight at or below it. Bisection needs no sorting, and
  // moving each bound onto a value that occurs makes it end exactly.
  static float select(const float* values, const float* weights, int count, float half,
                      float pivot) {
    float low = -kHuge, high = kHuge, stride = 0.25f;
    while (low < high) {
      Floats mass{}, below = splat(-kHuge), above = splat(kHuge);
      for (int i = 0; i < count; i += kLanes) {
        const Floats value = load(values + i);
        const Ints under = value <= pivot;
        mass = under ? mass + load(weights + i) : mass;
        below = under ? max(below, value) : below;
        above = under ? above : min(above, value);
      }
      if (sum(mass) >= half) {
        high = reduce(below, [](Floats a, Floats b) { return max(a, b); });
      } else {
        low = reduce(above, [](Floats a, Floats b) { return min(a, b); });
      }
      stride *= 4;
      pivot = low == -kHuge ? high - stride : high == kHuge ? low + stride : (low + high) / 2;
      if (pivot >= high) pivot = low;
    }
    return high;
  }

  Image<const float> labels_, guide_;
  Rect image_;
  int reach_;
  float falloff_;
  Scratch values_, weights_;
};

}  // namespace lestereo::LESTEREO_LEVEL
