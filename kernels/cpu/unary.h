// The data term: raw costs over the filtering region, then aggregation (section 3.5).
#pragma once

#include <optional>

#include "bilateral_filter.h"
#include "guided_filter.h"
#include "raw_cost.h"

namespace lestereo::LESTEREO_LEVEL {

// Holds scratch memory: one for each worker.
class Unary {
 public:
  Unary(Rect bounds, int window_radius) : image(bounds), radius(window_radius) {}

  const Rect image;
  const int radius;  // of the regression windows; a matching window reaches twice as far
  std::optional<FeatureCost> features;
  std::optional<VolumeCost> volume;
  std::optional<GuidedFilter> guided;
  std::optional<BilateralFilter> bilateral;

  Patch raw_costs(const Plane& plane, const Rect& rect) {
    const Patch raw = raw_.patch(rect);
    if (features) features->write(plane, raw);
    if (volume) volume->write(plane, raw, features.has_value());
    return raw;
  }

  // The result lasts until the next call.
  Patch costs(const Plane& plane, const Rect& region) {
    const Patch out = costs_.patch(region);
    if (bilateral) {
      bilateral->apply(raw_costs(plane, region.grown(2 * radius, image)), region, out);
      return out;
    }
    const int width = whole_vectors(tile_length(region.width())),
              height = tile_length(region.height());
    for (int y = region.y0; y < region.y1; y += height) {
      for (int x = region.x0; x < region.x1; x += width) {
        const Rect tile = Rect{x, y, x + width, y + height}.grown(0, region);
        Rect filtered = tile.grown(2 * radius, image);
        // Loads that straddle cache lines cost twice, but less than one more strip would.
        if (const int offset = filtered.x0 % kLanes;
            filtered.width() + offset <= whole_vectors(filtered.width()))
          filtered.x0 -= offset;
        guided->apply(raw_costs(plane, filtered), tile, out);
      }
    }
    return out;
  }

 private:
  // Tiles keep the filter in cache and its running sums short enough for single precision.
  static int tile_length(int length) {
    constexpr int kLongest = 192;
    const int tiles = (length + kLongest - 1) / kLongest;
    return (length + tiles - 1) / tiles;
  }

  Scratch raw_, costs_;
};

}  // namespace lestereo::LESTEREO_LEVEL
