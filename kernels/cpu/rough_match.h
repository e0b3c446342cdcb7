// The rough match: semi-global matching (Hirschmueller 2008) with a census cost. It gives the
// disparities that starting planes are fitted to, and a scene's range. The lanes hold disparities.
#pragma once

#include <memory>

#include "census.h"

namespace lestereo::LESTEREO_LEVEL {

constexpr int16_t kBarred = 4000;  // the cost of a lane beyond the range

LESTEREO_INLINE Shorts least(Shorts a, Shorts b) { return a < b ? a : b; }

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
        steps_(kCount * width),
        jumps_(kCount * width) {
    costs_ = reinterpret_cast<Shorts*>(memory_.vectors(2 * slots_ * (vectors + 1) + 1)) + 1;
    for (int slot = 0; slot <= 2 * slots_; ++slot) costs_at(slot)[-1] = Shorts{} + kBarred;
  }

  void begin_row() { now_ = slots_ - now_; }

  // To be filled for each row: the penalties for a step and a jump into each of its pixels.
  int16_t* steps(int path) { return &steps_[path * width_]; }
  int16_t* jumps(int path) { return &jumps_[path * width_]; }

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
      step[path] = Shorts{} + steps(path)[x];
      jump[path] = floor[path] + jumps(path)[x];
      lowest[path] = Shorts{} + int16_t(0x7fff);
    }
    for (int v = 0; v < vectors; ++v) {
      const Shorts here = cost(v);
      Shorts sum = Direction > 0 ? Shorts{} : total[v];
#pragma GCC unroll 4
      for (int path = 0; path < kCount; ++path) {
        const int16_t* previous = reinterpret_cast<const int16_t*>(from[path] + v);
        const Shorts beside = least(load(previous - 1), load(previous + 1)) + step[path];
        const Shorts value = here - floor[path] + least(least(load(previous), beside), jump[path]);
        to[path * (vectors + 1) + v] = value;
        lowest[path] = least(lowest[path], value), sum += value;
      }
      total[v] = least(sum, Shorts{} + int16_t(3 * kBarred));
    }
#pragma GCC unroll 4
    for (int path = 0; path < kCount; ++path) floors_[slot + path] = least_lane(lowest[path]);
  }

 private:
  Shorts* costs_at(int slot) const { return costs_ + slot * (vectors_ + 1); }

  int width_, vectors_;
  int slots_, now_ = 0;  // a row has `slots_` slots, and this one's start at `now_`
  Scratch memory_;
  Shorts* costs_;
  std::vector<int16_t> floors_, steps_, jumps_;
};

class RoughMatch {
 public:
  // Tries `count` disparities from `first` on.
  // `extra`, as [y][x][disparity], is added to the census cost; it may be null.
  RoughMatch(Grey own, Grey other, const uint8_t* extra, int width, int height, int first,
             int count, Penalties penalties)
      : own_(own),
        other_(other),
        extra_(extra),
        width_(width),
        height_(height),
        first_(first),
        count_(count),
        vectors_((count + kShorts - 1) / kShorts),
        penalties_(penalties) {}

  std::size_t memory_bytes() const {
    return (std::size_t(width_) * height_ * vectors_ + 1) * sizeof(Shorts);
  }

  // Writes each pixel's best disparity, and by what share the best other surface is worse.
  template <int PathCount, int Reach>
  void match(void* memory, float* disparity, float* margin) {
    Census<Reach> census(own_, other_, width_, height_, first_, vectors_);
    std::size_t bytes = memory_bytes();
    auto* const totals =
        static_cast<Shorts*>(std::align(sizeof(Shorts), bytes - sizeof(Shorts), memory, bytes));
    pass<1, PathCount / 2>(census, totals, [](std::ptrdiff_t, const Shorts*) {});
    pass<-1, PathCount / 2>(census, totals, [&](std::ptrdiff_t pixel, const Shorts* total) {
      choose(total, disparity[pixel], margin[pixel]);
    });
  }

 private:
  static Shorts lane_numbers() { return Shorts(to_ints(ramp(0)) * 0x20002 + 0x10000); }

  // The penalties into each pixel of row y, from its neighbour at (dx, dy).
  void write_penalties(int y, int dx, int dy, int16_t* __restrict steps,
                       int16_t* __restrict jumps) const {
    const float* row = own_.levels + std::ptrdiff_t(y) * width_;
    const float* source = own_.levels + std::ptrdiff_t(clamped(y + dy, 0, height_ - 1)) * width_;
    const Penalties penalties = penalties_;
    const auto write = [&](int x, float there) {
      const Penalty penalty = penalty_across(penalties, row[x], there);
      steps[x] = int16_t(penalty.step), jumps[x] = int16_t(penalty.jump);
    };
    for (int x = 1, end = width_ - 1; x < end; ++x) write(x, source[x + dx]);
    for (const int x : {0, width_ - 1}) write(x, source[clamped(x + dx, 0, width_ - 1)]);
  }

  // Down the image or up it. `finish` gets each pixel's totals.
  template <int Direction, int Count, class Costs, class Finish>
  void pass(Costs& census, Shorts* totals, Finish finish) const {
    const int width = width_, vectors = vectors_;
    Paths<Direction, Count> paths(width, vectors);
    std::vector<int16_t> extra(vectors * kShorts);
    const Shorts barred = (lane_numbers() >= int16_t(count_ - (vectors - 1) * kShorts)) & kBarred;

    for (int j = 0; j < height_; ++j) {
      const int y = Direction > 0 ? j : height_ - 1 - j;
      census.begin_row(y), paths.begin_row();
      for (int path = 0; path < paths.kCount; ++path)
        write_penalties(y, paths.kFromX[path], paths.kFromY[path], paths.steps(path),
                        paths.jumps(path));
      for (int i = 0; i < width; ++i) {
        const int x = Direction > 0 ? i : width - 1 - i;
        const std::ptrdiff_t pixel = std::ptrdiff_t(y) * width + x;
        const auto codes = census.pixel(x);
        if (extra_) std::copy_n(extra_ + pixel * count_, count_, &extra[0]);
        const auto cost = [&](int v) LESTEREO_INLINE_LAMBDA {
          Shorts costs = codes.costs(v);
          if (extra_) costs += load(&extra[v * kShorts]);
          return v == vectors - 1 ? costs | barred : costs;
        };
        paths.extend(x, cost, totals + pixel * vectors);
        finish(pixel, totals + pixel * vectors);
      }
    }
  }

  void choose(const Shorts* total, float& disparity, float& margin) const {
    Shorts lowest = total[0], where = lane_numbers();
    for (int v = 1; v < vectors_; ++v) {
      where = total[v] < lowest ? lane_numbers() + int16_t(v * kShorts) : where;
      lowest = least(lowest, total[v]);
    }
    const Shorts never = Shorts{} + int16_t(0x7fff);
    const int16_t best = least_lane(lowest), index = least_lane(lowest == best ? where : never);
    Shorts rival = never;
    for (int v = 0; v < vectors_; ++v) {
      const Shorts distance = lane_numbers() + int16_t(v * kShorts - index);
      // Not a masked minimum: GCC 12 crashes on that at -O1.
      rival = least(rival, total[v] | (Shorts(magnitude(distance) <= 1) & never));
    }
    margin = lead(best, least_lane(rival));
    disparity = float(first_ + index);
    if (index == 0 || index == count_ - 1) return;
    const int16_t* costs = reinterpret_cast<const int16_t*>(total) + index;
    disparity += tip(costs[-1], best, costs[1]);
  }

  Grey own_, other_;
  const uint8_t* extra_;
  int width_, height_, first_, count_, vectors_;
  Penalties penalties_;
};

}  // namespace lestereo::LESTEREO_LEVEL
