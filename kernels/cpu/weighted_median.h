// The colour-weighted median of the neighbours' planes, evaluated at a pixel.
#pragma once

#include "bilateral_filter.h"
#include "labeling.h"
#include "pixel_kernels.h"

namespace lestereo::LESTEREO_ISA {

class WeightedMedian {
 public:
  // A fourth channel of `labels`, if there is one, scales the weight of each plane.
  WeightedMedian(Image<const float> labels, Image<const float> guide, Rect image, int radius,
                 float falloff)
      : labels_(labels), guide_(guide), image_(image), radius_(radius), falloff_(falloff) {}

  Plane at(int x, int y) {
    const Rect window = Rect{x, y, x + 1, y + 1}.grown(radius_, image_);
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
  int radius_;
  float falloff_;
  Scratch values_, weights_;
};

// The twin of the kernel in filters.cu. The rows that a few rows read are first laid out as vectors
// need them, which stays within the cache.
PIXEL_KERNEL(weighted_median, Map<const Plane> planes, Map<const float> weights,
             Map<const Colour> colours, Map<const bool> kept, int radius, float falloff, int top,
             Map<Plane> filtered) {
  const Rect image{0, 0, planes.width, planes.height};
  const int width = image.x1, channels = weights ? 7 : 6, bottom = top + own_band.bottom;
  const std::ptrdiff_t stride = whole_vectors(width + kLanes) | kLanes, row = channels * stride;
  Scratch memory;
  for (top += own_band.top; top < bottom; top += 32) {
    const Rect band{0, top, width, std::min(top + 32, bottom)}, read = band.grown(radius, image);
    float* const origin = memory.floats(row * read.height()) - read.y0 * row;
    for (int y = read.y0; y < read.y1; ++y) {
      float* __restrict const to = origin + y * row;
      const float* const sources[2] = {&colours(0, y).r, &planes(0, y).a};
      for (int c = 0; c < 6; ++c)
        for (int x = 0; x < width; ++x) to[c * stride + x] = sources[c / 3][3 * x + c % 3];
      if (weights) std::copy_n(&weights(0, y), width, to + 6 * stride);
    }
    WeightedMedian median({origin + 3 * stride, row, stride, channels - 3},
                          {origin, row, stride, 3}, image, radius, falloff);
    for (int y = band.y0; y < band.y1; ++y) {
      std::copy_n(&planes(0, y), width, &filtered(0, y));
      for (int x = 0; x < width; ++x)
        if (!kept(x, y)) filtered(x, y) = median.at(x, y);
    }
  }
}

}  // namespace lestereo::LESTEREO_ISA
