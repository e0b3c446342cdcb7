// Semi-global matching: its cost volume, its penalties, and what it makes of a block's totals.
#pragma once

#include "basics.h"

namespace lestereo {

// The layers of a volume of bytes. In both views, layer i is the left view's disparity first + i.
struct SgmLayers {
  int first, count;
  float scale;        // turns a raw cost into a byte
  float out_of_view;  // the raw cost of a pixel without a match

  // Each block's costs are a whole number of words.
  LESTEREO_FORMULA int stride() const { return (count + 3) & ~3; }
};

// Added before a cost is cut to a byte. With a half, round costs would tie, and the devices differ.
[[maybe_unused]] constexpr float kRounding = 0.49f;

struct Penalties {
  int p1, p2;              // for a change of one disparity, and of more
  float p1_edge, p2_edge;  // the grey differences that halve them
};

struct Penalty {
  int p1, p2;
};

// The penalties between two blocks of these grey levels, which are lower across an edge.
LESTEREO_FORMULA Penalty penalty_across(const Penalties& penalties, float here, float there) {
  const float contrast = float(int(fabsf(here - there)));
  const int p1 = int(penalties.p1 * penalties.p1_edge / (penalties.p1_edge + contrast));
  const int p2 = int(penalties.p2 * penalties.p2_edge / (penalties.p2_edge + contrast));
  return {p1, greater(p2, p1)};
}

// Where the V through three costs has its tip, from the middle one.
LESTEREO_FORMULA float subpixel_offset(int before, int best, int after) {
  return (before - after) / (2.f * greater(greater(before, after) - best, 1));
}

// By what fraction the best other surface is worse.
LESTEREO_FORMULA float uniqueness(int best, int rival) { return 1 - (best + 1.f) / (rival + 1.f); }

}  // namespace lestereo
