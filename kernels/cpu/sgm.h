// Semi-global matching (Hirschmueller 2008) over a volume of bytes. It gives the disparities that
// starting planes are fitted to, and a scene's range. The lanes hold disparities.
#pragma once

#include <memory>

#include "../common/sgm.h"
#include "pooling.h"
#include "simd_pairs.h"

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

constexpr int kShorts = 2 * kLanes;
constexpr int16_t kBarred = 4000;  // the cost of a lane beyond the range

LESTEREO_INLINE Shorts load(const int16_t* from) {
  Shorts value;
  std::memcpy(&value, from, sizeof value);
  return value;
}

LESTEREO_INLINE Shorts load(const uint8_t* from) {
  uint8_t __attribute__((vector_size(kShorts))) bytes;
  std::memcpy(&bytes, from, sizeof bytes);
#if defined(__AVX512BW__)
  return Shorts(_mm512_cvtepu8_epi16(__m256i(bytes)));
#elif defined(__AVX2__)
  return Shorts(_mm256_cvtepu8_epi16(__m128i(bytes)));
#else
  return __builtin_convertvector(bytes, Shorts);
#endif
}

LESTEREO_INLINE Shorts min(Shorts a, Shorts b) { return a < b ? a : b; }

// Half of the paths: along the row, and from one or three pixels of the row before. It keeps two
// rows: each path's costs at each pixel, between barred vectors, and their minimum.
template <int Direction, int Count>
class Paths {
 public:
  static constexpr int kCount = Count;
  static constexpr int kFromX[] = {-Direction, 0, -1, 1};
  static constexpr int kFromY[] = {0, -Direction, -Direction, -Direction};

  Paths(int width, int vectors)
      : width_(width),
        vectors_(vectors),
        slots_((width + 2) * kCount),
        floors_(2 * slots_),
        p1_(kCount * width),
        p2_(kCount * width) {
    costs_ = reinterpret_cast<Shorts*>(memory_.vectors(2 * slots_ * (vectors + 1) + 1)) + 1;
    for (int slot = 0; slot <= 2 * slots_; ++slot) costs_at(slot)[-1] = Shorts{} + kBarred;
  }

  void begin_row() { now_ = slots_ - now_; }

  // To be filled for each row: the penalties into each of its pixels.
  int16_t* p1(int path) { return &p1_[path * width_]; }
  int16_t* p2(int path) { return &p2_[path * width_]; }

  // Takes the paths on to pixel x, whose costs are `cost(v)`. The first pass writes the sum of its
  // paths to `total`, and the second adds its own.
  template <class Cost>
  LESTEREO_INLINE void extend(int x, Cost cost, Shorts* total) {
    const int slot = now_ + (x + 1) * kCount, vectors = vectors_;
    const Shorts* from[kCount];
    Shorts *const to = costs_at(slot), lowest[kCount], floor[kCount], step[kCount], jump[kCount];
#pragma GCC unroll 4
    for (int path = 0; path < kCount; ++path) {
      const int row = kFromY[path] ? slots_ - now_ : now_;
      const int source = row + (x + 1 + kFromX[path]) * kCount + path;
      from[path] = costs_at(source);
      floor[path] = Shorts{} + floors_[source];
      step[path] = Shorts{} + p1(path)[x];
      jump[path] = floor[path] + p2(path)[x];
      lowest[path] = Shorts{} + int16_t(0x7fff);
    }
    for (int v = 0; v < vectors; ++v) {
      const Shorts here = cost(v);
      Shorts sum = Direction > 0 ? Shorts{} : total[v];
#pragma GCC unroll 4
      for (int path = 0; path < kCount; ++path) {
        const int16_t* previous = reinterpret_cast<const int16_t*>(from[path] + v);
        const Shorts beside = min(load(previous - 1), load(previous + 1)) + step[path];
        const Shorts value = here - floor[path] + min(min(load(previous), beside), jump[path]);
        to[path * (vectors + 1) + v] = value;
        lowest[path] = min(lowest[path], value), sum += value;
      }
      total[v] = min(sum, Shorts{} + int16_t(3 * kBarred));
    }
#pragma GCC unroll 4
    for (int path = 0; path < kCount; ++path) floors_[slot + path] = min_lane(lowest[path]);
  }

 private:
  Shorts* costs_at(int slot) const { return costs_ + slot * (vectors_ + 1); }

  int width_, vectors_;
  int slots_, now_ = 0;  // a row has `slots_` slots, and this one's start at `now_`
  Scratch memory_;
  Shorts* costs_;
  std::vector<int16_t> floors_, p1_, p2_;
};

class Sgm {
 public:
  // `costs` is [y][x][layer], and `grey` the guide whose edges lower the penalties.
  Sgm(const uint8_t* costs, const float* grey, int width, int height, int count,
      Penalties penalties)
      : costs_(costs),
        grey_(grey),
        width_(width),
        height_(height),
        count_(count),
        stride_(SgmLayers{0, count, 0, 0}.stride()),
        vectors_((count + kShorts - 1) / kShorts),
        penalties_(penalties) {}

  std::size_t memory_bytes() const {
    return (std::size_t(width_) * height_ * vectors_ + 1) * sizeof(Shorts);
  }

  // Writes each block's best layer, with its sub-pixel offset, and its uniqueness.
  template <int PathCount>
  void match(void* memory, float* winners) {
    std::size_t bytes = memory_bytes();
    auto* const totals =
        static_cast<Shorts*>(std::align(sizeof(Shorts), bytes - sizeof(Shorts), memory, bytes));
    pass<1, PathCount / 2>(totals, [](std::ptrdiff_t, const Shorts*) {});
    pass<-1, PathCount / 2>(totals, [&](std::ptrdiff_t block, const Shorts* total) {
      choose(total, winners[2 * block], winners[2 * block + 1]);
    });
  }

 private:
  static Shorts lane_numbers() { return Shorts(to_ints(ramp(0)) * 0x20002 + 0x10000); }

  // The penalties into each block of row y, from its neighbour at (dx, dy).
  void write_penalties(int y, int dx, int dy, int16_t* __restrict p1,
                       int16_t* __restrict p2) const {
    const float* row = grey_ + std::ptrdiff_t(y) * width_;
    const float* source = grey_ + std::ptrdiff_t(clamped(y + dy, 0, height_ - 1)) * width_;
    const Penalties penalties = penalties_;
    const auto write = [&](int x, float there) {
      const Penalty penalty = penalty_across(penalties, row[x], there);
      p1[x] = int16_t(penalty.p1), p2[x] = int16_t(penalty.p2);
    };
    for (int x = 1, end = width_ - 1; x < end; ++x) write(x, source[x + dx]);
    for (const int x : {0, width_ - 1}) write(x, source[clamped(x + dx, 0, width_ - 1)]);
  }

  // Down the image or up it. `finish` gets each block's totals.
  template <int Direction, int Count, class Finish>
  void pass(Shorts* totals, Finish finish) const {
    const int width = width_, vectors = vectors_, stride = stride_;
    Paths<Direction, Count> paths(width, vectors);
    const Shorts barred = (lane_numbers() >= int16_t(count_ - (vectors - 1) * kShorts)) & kBarred;
    std::vector<uint8_t> row(std::size_t(width) * stride + kShorts);  // its last vector overhangs

    for (int j = 0; j < height_; ++j) {
      const int y = Direction > 0 ? j : height_ - 1 - j;
      std::copy_n(costs_ + std::ptrdiff_t(y) * width * stride, row.size() - kShorts, row.data());
      paths.begin_row();
      for (int path = 0; path < paths.kCount; ++path)
        write_penalties(y, paths.kFromX[path], paths.kFromY[path], paths.p1(path), paths.p2(path));
      for (int i = 0; i < width; ++i) {
        const int x = Direction > 0 ? i : width - 1 - i;
        const std::ptrdiff_t block = std::ptrdiff_t(y) * width + x;
        const uint8_t* const own = row.data() + std::ptrdiff_t(x) * stride;
        const auto cost = [&](int v) LESTEREO_INLINE_LAMBDA {
          const Shorts costs = load(own + v * kShorts);
          return v == vectors - 1 ? costs | barred : costs;
        };
        paths.extend(x, cost, totals + block * vectors);
        finish(block, totals + block * vectors);
      }
    }
  }

  void choose(const Shorts* total, float& layer, float& unique) const {
    // Each lane keeps its two lowest totals. Layers that share a lane are far apart, so where the
    // lowest is too near the winner to be its rival, the second is not.
    const Shorts never = Shorts{} + int16_t(0x7fff);
    Shorts lowest = total[0], second = never, numbers = lane_numbers(), where = numbers;
    for (int v = 1; v < vectors_; ++v) {
      numbers += int16_t(kShorts);
      where = total[v] < lowest ? numbers : where;
      second = min(second, total[v] < lowest ? lowest : total[v]);
      lowest = min(lowest, total[v]);
    }
    const int16_t best = min_lane(lowest), index = min_lane(lowest == best ? where : never);
    unique = uniqueness(best, min_lane(magnitude(where - index) > 1 ? lowest : second));
    layer = float(index);
    if (index == 0 || index == count_ - 1) return;
    const int16_t* costs = reinterpret_cast<const int16_t*>(total) + index;
    layer += subpixel_offset(costs[-1], best, costs[1]);
  }

  const uint8_t* costs_;
  const float* grey_;
  int width_, height_, count_, stride_, vectors_;
  Penalties penalties_;
};

}  // namespace lestereo::LESTEREO_ISA
