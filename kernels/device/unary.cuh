// What the unary kernels read of a view, and the raw cost of one pixel or block.
#pragma once

#include "../common/blocks.h"
#include "../common/cost.h"
#include "move.cuh"

namespace lestereo {

// Reading these is most of the guided filter's time, so they are packed. A colour is three numbers
// from -1 to 1: the top 21 bits of each word, and the 22 that are left.
LESTEREO_FORMULA int2 pack_colour(const Colour& colour) {
  const int r = int(0x1p31f * colour.r), g = int(0x1p31f * colour.g), b = int(0x1p31f * colour.b);
  return {(r & ~0x7ff) | (b >> 21 & 0x7ff), (g & ~0x7ff) | (b >> 10 & 0x7ff)};
}

LESTEREO_FORMULA Colour unpack_colour(int first, int second) {
  const int third = unsigned(first) << 21 | (second & 0x7ff) << 10;
  return {0x1p-31f * first, 0x1p-31f * second, 0x1p-31f * third};
}

// What a filter needs beside the matching cost.
struct Guide {
  const int2* colours;
  const float4* statistics;  // two images: the mean colour and kRR, kRG; then kRB to kBB
  int width, height;
  int radius;     // of the regression windows; a matching window reaches twice as far
  float falloff;  // of the bilateral weight with colour distance

  LESTEREO_FORMULA Rect image() const { return {0, 0, width, height}; }
  LESTEREO_FORMULA bool holds(int x, int y) const {
    return unsigned(x) < unsigned(width) && unsigned(y) < unsigned(height);
  }
  LESTEREO_FORMULA Colour colour(int x, int y) const {
    const int2 words = __ldg(colours + (y * width + x));
    return unpack_colour(words.x, words.y);
  }
};

LESTEREO_FORMULA float raw_cost(const Cost& cost, const Plane& plane, int x, int y) {
  return cost.at(x, y, plane.a * x + (plane.b * y + plane.c));
}

// The sum of the feature costs of `Rows` pixels, `step` rows apart, whose disparities start at
// `first` and grow by `rise`. It is the formula of `Cost` in whole numbers, with the match rounded
// to 1/255 of a pixel: one dot product then interpolates a feature. The image is at least 2 wide.
template <int Rows>
LESTEREO_FORMULA float column_sum(const Cost& cost, int x, int y, int step, float first,
                                  float rise) {
  constexpr unsigned kWhole = 255;
  const float highest = float(x), lowest = float(x + 1 - cost.width);
  Features here[Rows + !Rows], before[Rows + !Rows], after[Rows + !Rows];
  unsigned weights[Rows + !Rows];  // two bytes, for the pixels before and after the match
  repeat<Rows>([&](int i) {
    const float held = clamped(first + i * rise, lowest, highest);  // the border repeats
    const float whole = greater(ceilf(held), lowest + 1);
    const int pixel = y * cost.width + x + i * (step * cost.width);
    const Features* const match = cost.other + (pixel - int(whole));
    here[i] = read_only(cost.own + pixel), before[i] = read_only(match),
    after[i] = read_only(match + 1);
    weights[i] = kWhole + kWhole * unsigned(kWhole * (whole - held) + 0.5f);
  });
  unsigned sums[2] = {};
  repeat<Rows>([&](int i) {
    const auto add_gap = [&](int k, unsigned sum) {
      const auto word = [&](const Features& all) { return k < 2 ? all.low : all.high; };
      const unsigned both = __byte_perm(word(before[i]), word(after[i]), k % 2 ? 0x7632 : 0x5410);
      return __usad(__dp2a_lo(both, weights[i], 0u),
                    __dp2a_lo(word(here[i]), kWhole << k % 2 * 8, 0u), sum);
    };
    sums[0] += min(add_gap(0, add_gap(1, add_gap(2, 0))), kWhole * unsigned(cost.caps[0]));
    sums[1] += min(add_gap(3, 0), kWhole * unsigned(cost.caps[1]));
  });
  return (cost.weights[0] * sums[0] + cost.weights[1] * sums[1]) * (1.f / kWhole);
}

// Pools raw costs over a column of blocks. Neighbouring lanes share a block, so that a warp reads
// one row of pixels together. The whole warp must call `mean`, for one row of blocks.
class BlockColumn {
 public:
  static LESTEREO_FORMULA int lanes_a_block(const Blocks& blocks) {
    return min(blocks.size, kWarp);
  }

  // The plane counts pixels. The column may lie to the right of the image.
  LESTEREO_FORMULA BlockColumn(const Blocks& blocks, const Plane& plane, int x)
      : blocks_(blocks),
        plane_(plane),
        lanes_(lanes_a_block(blocks)),
        columns_(blocks.columns_in(x)),
        first_(x * blocks.size),
        lane_(threadIdx.x & (lanes_ - 1)),
        row_shift_(31 - __clz(blocks.row_step)) {}

  LESTEREO_FORMULA bool is_first_lane() const { return lane_ == 0; }

  // `Rows` rows are read together, if it divides their count. With 0, any cost and block will do.
  template <int Rows>
  LESTEREO_FORMULA float mean(const Cost& cost, int y) const {
    const int top = y * blocks_.size, step = blocks_.row_step;
    const int rows = (min(blocks_.size, blocks_.height - top) + step - 1) >> row_shift_;
    float total = 0;
    if (Rows && rows == Rows) {
      const int x = min(first_ + lane_, blocks_.width - 1);
      total = column_sum<Rows>(cost, x, top, step, disparity(x, top), plane_.b * step);
      total = lane_ < columns_ ? total : 0;
    } else {
#pragma unroll 1
      for (int x = first_ + lane_; x < first_ + columns_; x += kWarp) {
#pragma unroll 1
        for (int row = top; row < top + rows * step; row += step) {
          const float d = disparity(x, row);
          total += Rows ? cost.from_features(x, row, d) : cost.at(x, row, d);
        }
      }
    }
#pragma unroll
    for (int distance = 1; distance < kWarp; distance *= 2) {
      if (distance >= lanes_) break;
      total += __shfl_xor_sync(kAllLanes, total, distance);
    }
    return __fdividef(total, float(columns_ * rows));
  }

 private:
  LESTEREO_FORMULA float disparity(int x, int y) const {
    return plane_.b * y + (plane_.a * x + plane_.c);
  }

  Blocks blocks_;
  Plane plane_;
  int lanes_, columns_, first_, lane_, row_shift_;
};

template <int Count>
struct Constant {
  static constexpr int kValue = Count;
};

// Calls work(Constant<Rows>{}) with the argument of BlockColumn::mean that suits a level.
template <class Work>
LESTEREO_FORMULA void with_rows(const Cost& cost, const Blocks& blocks, Work work) {
  const bool is_usual = !cost.volume && blocks.size <= kWarp && blocks.width > 1;
  if (is_usual && blocks.size == 4 * blocks.row_step) return work(Constant<4>{});
  if (is_usual && blocks.size == 2 * blocks.row_step) return work(Constant<2>{});
  work(Constant<0>{});
}

// Calls write(x, y, cost) once for each block of the move's region, which is cut into strips that
// are a warp wide.
template <class Write>
LESTEREO_FORMULA void pool_region(const Cost& cost, const Blocks& blocks, const Move& move,
                                  Write write) {
  const Rect& region = move.region;
  const Plane plane = blocks.in_pixels(move.plane);
  const int shift = 31 - __clz(BlockColumn::lanes_a_block(blocks)), warps = blockDim.x / kWarp;
  const int strips = ((region.width() << shift) + kWarp - 1) / kWarp, warp = threadIdx.x / kWarp;
  // Each warp takes a run of the strips' rows, counted strip after strip.
  const int items = strips * region.height(), end = (warp + 1) * items / warps;
  with_rows(cost, blocks, [&](auto rows) {
    for (int item = warp * items / warps; item < end;) {
      const int strip = item / region.height(), top = region.y0 + item - strip * region.height();
      const int x = region.x0 + ((strip * kWarp + threadIdx.x % kWarp) >> shift);
      const int bottom = min(top + end - item, region.y1);
      const BlockColumn column(blocks, plane, min(x, region.x1 - 1));
      const bool writes = x < region.x1 && column.is_first_lane();
#pragma unroll 1
      for (int y = top; y < bottom; ++y) {
        const float mean = column.mean<decltype(rows)::kValue>(cost, y);
        if (writes) write(x, y, mean);
      }
      item += bottom - top;
    }
  });
}

}  // namespace lestereo
