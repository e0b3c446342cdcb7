// From -1 for the darkest pixel of its window to 1 for the brightest. Noise counts little.
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

// Both arrays are plain rows. The border repeats.
inline void soft_rank(const float* levels, int width, int height, int reach, float noise_power,
                      float* __restrict ranks) {
  const float share = 1.f / (4 * reach * (reach + 1));
  std::vector<float> row(width + 2 * reach);
  for (int y = 0; y < height; ++y, ranks += width) {
    const float* centre = levels + std::ptrdiff_t(y) * width;
    std::fill_n(ranks, width, 0.f);
    for (int dy = -reach; dy <= reach; ++dy) {
      copy_padded(levels + std::ptrdiff_t(clamped(y + dy, 0, height - 1)) * width, width, row);
      for (int dx = 0; dx <= 2 * reach; ++dx) {
        for (int x = 0; x < width; ++x) {
          const float step = centre[x] - row[x + dx];
          ranks[x] += share * step / std::sqrt(step * step + noise_power);
        }
      }
    }
  }
}

}  // namespace lestereo::LESTEREO_LEVEL
