// The rough match: semi-global matching (Hirschmueller 2008) with a census cost. It gives the
// disparities that starting planes are fitted to, and a scene's range. The lanes hold disparities.
#pragma once

#include <memory>

#include "simd_pairs.h"
#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

class RoughMatch {
 public:
  struct Penalties {
    int step, jump;  // for a change of one disparity, and of more
    int edge;        // the grey difference that halves `jump`
  };

  // Tries `count` disparities from `first` on. The images are plain rows of grey values.
  // `extra`, as [y][x][disparity], is added to the census cost; it may be null.
  RoughMatch(const float* own, const float* other, const uint8_t* extra, int width, int height,
             int first, int count, Penalties penalties)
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
  void match(void* memory, float* disparity, float* margin) {
    own_census_ = census(own_), other_census_ = census(other_);
    std::size_t bytes = memory_bytes();
    auto* const totals =
        static_cast<Shorts*>(std::align(sizeof(Shorts), bytes - sizeof(Shorts), memory, bytes));
    pass<1>(totals, [](std::ptrdiff_t, const Shorts*) {});
    pass<-1>(totals, [&](std::ptrdiff_t pixel, const Shorts* total) {
      choose(total, disparity[pixel], margin[pixel]);
    });
  }

 private:
  static constexpr int kShorts = 2 * kLanes;
  static constexpr int kWords = 3;  // 48 comparisons: a 7 x 7 window
  static constexpr int kReach = 3;
  // Chance gives 24. Any lower than this, and a noisy true match loses to one out of view.
  static constexpr int16_t kOutOfView = 20;
  static constexpr int16_t kBarred = 4000;

  static Shorts read(const int16_t* from) {
    Shorts value;
    std::memcpy(&value, from, sizeof value);
    return value;
  }
  static Shorts least(Shorts a, Shorts b) { return a < b ? a : b; }
  static Shorts lane_numbers() { return Shorts(to_ints(ramp(0)) * 0x20002 + 0x10000); }

  // [y][word][x]: a bit for each neighbour that is darker than the pixel.
  std::vector<int16_t> census(const float* image) const {
    std::vector<int16_t> codes(std::size_t(height_) * kWords * width_);
    std::vector<float> row(width_ + 2 * kReach);
    for (int y = 0; y < height_; ++y) {
      const float* centre = image + std::ptrdiff_t(y) * width_;
      int bit = 0;
      for (int dy = -kReach; dy <= kReach; ++dy) {
        const float* source = image + std::ptrdiff_t(clamped(y + dy, 0, height_ - 1)) * width_;
        std::fill_n(row.begin(), kReach, source[0]);
        std::fill_n(std::copy_n(source, width_, row.begin() + kReach), kReach, source[width_ - 1]);
        for (int dx = 0; dx <= 2 * kReach; ++dx) {
          if (dy == 0 && dx == kReach) continue;
          int16_t* word = &codes[(std::size_t(y) * kWords + bit++ / 16) * width_];
          const float* neighbour = &row[dx];
          for (int x = 0, end = width_; x < end; ++x)
            word[x] = int16_t(word[x] * 2 + (neighbour[x] < centre[x]));
        }
      }
    }
    return codes;
  }

  // The number of bits in which three words differ from three others.
  static LESTEREO_INLINE Shorts hamming(const Shorts* own, const int16_t* other,
                                        std::ptrdiff_t other_step) {
    Words nibbles{};
    for (int word = 0; word < kWords; ++word) {
      Words v = Words(read(other + word * other_step) ^ own[word]);
      v -= (v >> 1) & 0x5555;
      nibbles += (v & 0x3333) + ((v >> 2) & 0x3333);
    }
    const Words bytes = (nibbles & 0x0f0f) + ((nibbles >> 4) & 0x0f0f);
    return Shorts((bytes & 0xff) + (bytes >> 8));
  }

  // The penalties for a jump into each pixel of row y, from its neighbour at (dx, dy).
  void write_jumps(int y, int dx, int dy, int16_t* jumps) const {
    const float* row = own_ + std::ptrdiff_t(y) * width_;
    const float* source = own_ + std::ptrdiff_t(clamped(y + dy, 0, height_ - 1)) * width_;
    const Penalties penalties = penalties_;
    const auto jump = [&](float here, float there) {
      const int contrast = std::min(int(std::abs(here - there)), 255);
      const float softened = float(penalties.jump) * penalties.edge / (penalties.edge + contrast);
      return int16_t(std::max(int(softened), penalties.step));
    };
    for (int x = 1, end = width_ - 1; x < end; ++x) jumps[x] = jump(row[x], source[x + dx]);
    for (const int x : {0, width_ - 1})
      jumps[x] = jump(row[x], source[clamped(x + dx, 0, width_ - 1)]);
  }

  // Four of the eight paths: from three pixels of the row before, and along the row.
  template <int Direction, class Finish>
  void pass(Shorts* totals, Finish finish) {
    constexpr int kFromX[] = {-1, 0, 1, -Direction};
    const int width = width_, vectors = vectors_;
    // For two rows, each path's costs at each pixel between barred vectors, and their minimum.
    const int span = vectors + 1, slots = (width + 2) * 4;
    Scratch memory;
    Shorts* const paths = reinterpret_cast<Shorts*>(memory.vectors(2 * slots * span + 1));
    for (int i = 0; i <= 2 * slots; ++i) paths[i * span] = Shorts{} + kBarred;
    std::vector<int16_t> floors(2 * slots), jumps(4 * width);

    // The other row, reversed, so that rising disparities are rising addresses.
    const int length = width + vectors * kShorts;
    std::vector<int16_t> reversed(std::size_t(kWords) * length), seen(length), extra(length);
    for (int i = 0; i < length; ++i) seen[i] = width - 1 - first_ - i >= 0 && -first_ - i <= 0;
    const Shorts step = Shorts{} + int16_t(penalties_.step);
    const Shorts barred = (lane_numbers() >= int16_t(count_ - (vectors - 1) * kShorts)) & kBarred;

    for (int j = 0; j < height_; ++j) {
      const int y = Direction > 0 ? j : height_ - 1 - j;
      const int16_t* const own_codes = &own_census_[std::size_t(y) * kWords * width];
      for (int word = 0; word < kWords; ++word) {
        const int16_t* codes = &other_census_[(std::size_t(y) * kWords + word) * width];
        const int start = width - 1 - first_;
        for (int i = std::max(-first_, 0), end = std::min(start + 1, length); i < end; ++i)
          reversed[word * length + i] = codes[start - i];
      }
      for (int path = 0; path < 4; ++path)
        write_jumps(y, kFromX[path], path < 3 ? -Direction : 0, &jumps[path * width]);
      const int now = j % 2 * slots, before = slots - now;

      for (int i = 0; i < width; ++i) {
        const int x = Direction > 0 ? i : width - 1 - i, slot = now + (x + 1) * 4;
        const std::ptrdiff_t pixel = std::ptrdiff_t(y) * width + x;
        Shorts *const to = paths + 1 + slot * span, *const total = totals + pixel * vectors;
        Shorts lowest[4], floor[4], jump[4], code[kWords];
        const Shorts* from[4];
#pragma GCC unroll 4
        for (int path = 0; path < 4; ++path) {
          const int source = (path < 3 ? before : now) + (x + 1 + kFromX[path]) * 4 + path;
          from[path] = paths + 1 + source * span;
          floor[path] = Shorts{} + floors[source];
          jump[path] = floor[path] + jumps[path * width + x];
          lowest[path] = Shorts{} + int16_t(0x7fff);
        }
        for (int word = 0; word < kWords; ++word)
          code[word] = Shorts{} + own_codes[word * width + x];
        if (extra_) std::copy_n(extra_ + pixel * count_, count_, &extra[0]);
        for (int v = 0; v < vectors; ++v) {
          const int at = width - 1 - x + v * kShorts;
          Shorts cost = hamming(code, &reversed[at], length);
          cost = read(&seen[at]) != 0 ? cost : Shorts{} + kOutOfView;
          if (extra_) cost += read(&extra[v * kShorts]);
          if (v == vectors - 1) cost |= barred;
          Shorts sum = Direction > 0 ? Shorts{} : total[v];
#pragma GCC unroll 4
          for (int path = 0; path < 4; ++path) {
            const int16_t* previous = reinterpret_cast<const int16_t*>(from[path] + v);
            const Shorts beside = least(read(previous - 1), read(previous + 1)) + step;
            const Shorts value =
                cost - floor[path] + least(least(read(previous), beside), jump[path]);
            to[path * span + v] = value, lowest[path] = least(lowest[path], value), sum += value;
          }
          total[v] = least(sum, Shorts{} + int16_t(3 * kBarred));
        }
#pragma GCC unroll 4
        for (int path = 0; path < 4; ++path) floors[slot + path] = least_lane(lowest[path]);
        finish(pixel, total);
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
    margin = 1 - (best + 1.f) / (least_lane(rival) + 1.f);
    disparity = float(first_ + index);
    if (index == 0 || index == count_ - 1) return;
    const int16_t* costs = reinterpret_cast<const int16_t*>(total) + index;
    disparity += (costs[-1] - costs[1]) / (2.f * std::max(std::max(costs[-1], costs[1]) - best, 1));
  }

  const float *own_, *other_;
  const uint8_t* extra_;
  int width_, height_, first_, count_, vectors_;
  Penalties penalties_;
  std::vector<int16_t> own_census_, other_census_;
};

}  // namespace lestereo::LESTEREO_LEVEL
