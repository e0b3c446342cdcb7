// The mean raw cost of each block's pixels. The raw cost's kernel adds up a block's rows while they
// are in registers; what is left here is to add neighbouring columns.
#pragma once

#include "../common/blocks.h"
#include "views.h"

namespace lestereo::LESTEREO_ISA {

// Calls take(x, sums) for each vector of `count` blocks, whose column sums start at `columns`.
// Blocks over two pixels wide are halved in `spare`, which may be `columns` itself.
template <class Take>
LESTEREO_INLINE void sum_across(const float* columns, float* spare, int count, int size,
                                Take take) {
  const auto halved = [&](int x) {
    return pair_sums(load(columns + 2 * x), load(columns + 2 * x + kLanes));
  };
  for (; size > 2; size /= 2, columns = spare)
    for (int x = 0; x < count * size / 2; x += kLanes) store(spare + x, halved(x));
  for (int x = 0; x < count; x += kLanes) take(x, size == 2 ? halved(x) : load(columns + x));
}

// Holds scratch memory: one for each worker.
class Pooling {
 public:
  explicit Pooling(const Blocks& blocks) : blocks_(blocks), grid_(blocks.grid()) {}

  // `cost` is a FeatureCost or a VolumeCost. The plane and `out` count blocks.
  template <class Cost>
  void write(const Cost& cost, const Plane& plane, const Strips& out) {
    const int size = blocks_.size, step = blocks_.row_step, pitch = size / step;
    if (size == 1) return cost.write(plane, out);

    const Rect rect = out.rect;
    const int x0 = rect.x0 * size, x1 = std::min(rect.x1 * size, blocks_.width);
    const Patch sums = sums_.patch({x0, rect.y0, rect.x1 * size, rect.y1});
    Plane sampled = blocks_.in_pixels(plane);
    sampled.b *= float(step);
    const int last = rect.y1 - 1, last_rows = blocks_.rows_in(last);
    const auto write_rows = [&](int y0, int y1, int rows) {
      if (y0 < y1)
        cost.write(sampled, {sums.at(x0, y0), sums.stride, kLanes, {x0, y0, x1, y1}},
                   {step, pitch, rows});
    };
    write_rows(rect.y0, last_rows == pitch ? rect.y1 : last, pitch);
    if (last_rows != pitch) write_rows(last, rect.y1, last_rows);

    const bool is_cut_off = x1 < rect.x1 * size;
    const float widen = float(size) / float(blocks_.columns_in(grid_.x1 - 1));
    for (int y = rect.y0; y < rect.y1; ++y) {
      float* const row = sums.at(x0, y);
      if (is_cut_off) std::fill(row + (x1 - x0), row + rect.width() * size, 0.f);
      const float scale = 1.f / float(size * (y == last ? last_rows : pitch));
      sum_across(row, row, rect.width(), size, [&](int x, Floats total) {
        if (is_cut_off) total = ramp(rect.x0 + x) == float(grid_.x1 - 1) ? widen * total : total;
        store(out.at(rect.x0 + x, y), scale * total);
      });
    }
  }

 private:
  Blocks blocks_;
  Rect grid_;
  Scratch sums_;
};

}  // namespace lestereo::LESTEREO_ISA
