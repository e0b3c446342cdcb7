// The data term of a level: each block's mean raw cost, and then any filter (section 3.5).
#pragma once

#include <optional>

#include "bilateral_filter.h"
#include "feature_cost.h"
#include "guided_filter.h"
#include "pooling.h"
#include "volume_cost.h"

namespace lestereo::LESTEREO_ISA {

// Holds scratch memory: one for each worker.
class Unary {
 public:
  Unary(const Blocks& level_blocks, int window_radius)
      : blocks(level_blocks), image(blocks.grid()), radius(window_radius), pooling_(blocks) {}

  const Blocks blocks;
  const Rect image;  // in blocks, like every plane and rectangle here
  const int radius;  // of the regression windows; a matching window reaches twice as far
  std::optional<FeatureCost> features;  // one of the two costs, and at most one filter
  std::optional<VolumeCost> volume;
  std::optional<GuidedFilter> guided;
  std::optional<BilateralFilter> bilateral;

  Patch raw_costs(const Plane& plane, const Rect& rect) {
    const Patch raw = raw_.patch(rect);
    write_raw_costs(plane, raw.strips());
    return raw;
  }

  // The result lasts until the next call.
  Patch costs(const Plane& plane, const Rect& region) {
    if (!guided && !bilateral) return raw_costs(plane, region);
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
        write_raw_costs(plane, guided->input(tile.grown(2 * radius, image)));
        guided->apply(tile, out);
      }
    }
    return out;
  }

 private:
  void write_raw_costs(const Plane& plane, const Strips& out) {
    if (features) pooling_.write(*features, plane, out);
    if (volume) pooling_.write(*volume, plane, out);
  }

  // Tiles keep the filter in cache and its running sums short enough for single precision.
  static int tile_length(int length) {
    constexpr int kLongest = 192;
    const int tiles = (length + kLongest - 1) / kLongest;
    return (length + tiles - 1) / tiles;
  }

  Pooling pooling_;
  Scratch raw_, costs_;
};

}  // namespace lestereo::LESTEREO_ISA
