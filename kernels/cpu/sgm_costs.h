// The cost volumes that SGM runs on: each block's mean raw cost at every whole disparity.
#pragma once

#include "../common/sgm.h"
#include "pooling.h"

namespace lestereo::LESTEREO_ISA {

// Writes rows `top` to `bottom` of both views' volumes, as [y][x][layer]. Two pixels that match
// cost the same from either side, so one row of raw costs serves both views.
template <class Cost>
void write_sgm_costs(const Cost& cost, const Blocks& blocks, const SgmLayers& layers, int top,
                     int bottom, uint8_t* left, uint8_t* right) {
  const int width = blocks.width, size = blocks.size, columns = blocks.grid().x1;
  const int padded = whole_vectors(columns) * size + 2 * kLanes, stride = layers.stride();
  Scratch memory[3];
  float *const totals = memory[0].floats(3 * padded) + padded, *spare = memory[1].floats(padded);
  auto* const words = reinterpret_cast<int32_t*>(memory[2].floats(2 * padded));
  uint8_t* const volumes[2] = {left, right};

  for (int y = top; y < bottom; ++y) {
    const int rows = blocks.rows_in(y);
    const float scale = layers.scale / float(size * rows), unseen = layers.out_of_view * rows;
    std::fill_n(totals - padded, 3 * padded, unseen);
    for (int layer = 0; layer < stride; ++layer) {
      const int disparity = layers.first + std::min(layer, layers.count - 1);
      const int x0 = std::max(disparity, 0), x1 = width + std::min(disparity, 0);
      cost.sum_rows(y * size, rows, blocks.row_step, disparity, x0, x1, totals);
      std::fill(totals, totals + x0, unseen), std::fill(totals + x1, totals + padded, unseen);

      for (int view = 0; view < 2; ++view) {
        // Four layers are gathered in a word, since each store to the volume is a scalar one.
        int32_t* const own = words + view * padded;
        sum_across(totals + view * disparity, spare, columns, size, [&](int x, Floats total) {
          const Ints byte = to_ints(min(scale * total + kRounding, splat(255))) << 8 * (layer % 4);
          store(own + x, layer % 4 ? load(own + x) | byte : byte);
        });
        if (layer % 4 < 3) continue;
        uint8_t* to = volumes[view] + std::ptrdiff_t(y) * columns * stride + (layer - 3);
        for (int x = 0; x < columns; ++x, to += stride) std::memcpy(to, own + x, 4);
      }
    }
  }
}

}  // namespace lestereo::LESTEREO_ISA
