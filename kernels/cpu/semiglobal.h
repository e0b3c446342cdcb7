// Semi-global matching (Hirschmueller 2008) with a census cost. It gives the rough disparities that
// starting planes are fitted to, and the range of a scene. The lanes hold disparities.
#pragma once

#include "simd_pairs.h"
#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

class SemiGlobal {
 public:
  struct Penalties {
    int step, jump;  // for a change of one disparity, and of more
    int edge;        // the grey difference that halves `jump`
  };

  // Tries `count` disparities from `first` on. The images are plain rows of grey values.
  // `extra`, as [y][x][disparity], is added to the census cost; it may be null.
  SemiGlobal(const float* own, const float* other, const uint8_t* extra, int width, int height,
             int first, int count, Penalties penalties)
      : own_(own),
        extra_(extra),
        width_(width),
        height_(height),
        first_(first),
        count_(count),
        vectors_((count + kShorts - 1) / kShorts),
        penalties_(penalties),
        own_census_(census(own)),
        other_census_(census(other)) {}

  // Writes each pixel's best disparity, and by what share the best other surface is worse.
  void match(float* disparity, float* margin) {
    const std::size_t row = std::size_t(width_) * vectors_;
    Scratch memory;
    Shorts* const totals = reinterpret_cast<Shorts*>(memory.vectors(row * height_));
    pass<1>([&](int x, int y) { return totals + y * row + x * vectors_; },
            [](int, int, const Shorts*) {});
    pass<-1>([&](int x, int y) { return totals + y * row + x * vectors_; },
             [&](int x, int y, const Shorts* total) {
               choose(total, disparity[y * width_ + x], margin[y * width_ + x]);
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

  static int16_t least_lane(Shorts value) {
    const Ints halves = Ints(least(value, Shorts(Ints(value) >> 16))) & 0xffff;
    return int16_t(reduce(to_floats(halves), [](Floats a, Floats b) { return min(a, b); }));
  }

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
  static LESTEREO_INLINE Shorts hamming(const int16_t* own, std::ptrdiff_t own_step,
                                        const int16_t* other, std::ptrdiff_t other_step) {
    Words nibbles{};
    for (int word = 0; word < kWords; ++word) {
      Words v = Words(read(other + word * other_step) ^ own[word * own_step]);
      v -= (v >> 1) & 0x5555;
      nibbles += (v & 0x3333) + ((v >> 2) & 0x3333);
    }
    const Words bytes = (nibbles & 0x0f0f) + ((nibbles >> 4) & 0x0f0f);
    return Shorts((bytes & 0xff) + (bytes >> 8));
  }

  // Four of the eight paths: along the row, and from three pixels of the row before.
  template <int Direction, class Totals, class Finish>
  void pass(Totals totals_at, Finish finish) {
    // A path's costs at one pixel, less their minimum, between two barred vectors.
    const int span = vectors_ + 1, row = (width_ + 2) * 4 * span;
    Scratch memory;
    Shorts* const paths = reinterpret_cast<Shorts*>(memory.vectors(2 * row + 1));
    for (int i = 0; i <= 2 * row; i += span) paths[i] = Shorts{} + kBarred;

    // The other row, reversed, so that rising disparities are rising addresses.
    const int length = width_ + vectors_ * kShorts;
    std::vector<int16_t> reversed(std::size_t(kWords) * length), seen(length), extra(length);
    for (int i = 0; i < length; ++i) seen[i] = width_ - 1 - first_ - i >= 0 && -first_ - i <= 0;
    const Shorts step = Shorts{} + int16_t(penalties_.step);
    const Shorts barred = (lane_numbers() >= int16_t(count_ - (vectors_ - 1) * kShorts)) & kBarred;
    int16_t jumps[256];
    for (int i = 0; i < 256; ++i)
      jumps[i] = int16_t(
          std::max(penalties_.jump * penalties_.edge / (penalties_.edge + i), penalties_.step));

    for (int j = 0; j < height_; ++j) {
      const int y = Direction > 0 ? j : height_ - 1 - j;
      for (int word = 0; word < kWords; ++word)
        for (int i = 0; i < length; ++i)
          reversed[word * length + i] =
              other_census_[(std::size_t(y) * kWords + word) * width_ +
                            clamped(width_ - 1 - first_ - i, 0, width_ - 1)];
      Shorts *now = paths + 1 + j % 2 * row, *before = paths + 1 + (j + 1) % 2 * row;

      for (int i = 0; i < width_; ++i) {
        const int x = Direction > 0 ? i : width_ - 1 - i;
        Shorts *to[4], *const total = totals_at(x, y), lowest[4], jump[4];
        const Shorts* from[4];
        for (int path = 0; path < 4; ++path) {
          const int dx = path == 3 ? -Direction : path - 1, dy = path == 3 ? 0 : -Direction;
          to[path] = now + ((x + 1) * 4 + path) * span;
          from[path] = (dy ? before : now) + ((x + 1 + dx) * 4 + path) * span;
          const float neighbour =
              own_[clamped(y + dy, 0, height_ - 1) * width_ + clamped(x + dx, 0, width_ - 1)];
          jump[path] =
              Shorts{} + jumps[std::min(int(std::abs(own_[y * width_ + x] - neighbour)), 255)];
          lowest[path] = Shorts{} + int16_t(0x7fff);
        }
        if (extra_) std::copy_n(extra_ + (std::size_t(y) * width_ + x) * count_, count_, &extra[0]);
        for (int v = 0; v < vectors_; ++v) {
          const int at = width_ - 1 - x + v * kShorts;
          Shorts cost = hamming(&own_census_[std::size_t(y) * kWords * width_ + x], width_,
                                &reversed[at], length);
          cost = read(&seen[at]) != 0 ? cost : Shorts{} + kOutOfView;
          if (extra_) cost += read(&extra[v * kShorts]);
          if (v == vectors_ - 1) cost |= barred;
          Shorts sum = Direction > 0 ? Shorts{} : total[v];
          for (int path = 0; path < 4; ++path) {
            const int16_t* previous = reinterpret_cast<const int16_t*>(from[path] + v);
            const Shorts beside = least(read(previous - 1), read(previous + 1)) + step;
            const Shorts value = cost + least(least(read(previous), beside), jump[path]);
            to[path][v] = value, lowest[path] = least(lowest[path], value), sum += value;
          }
          total[v] = least(sum, Shorts{} + int16_t(3 * kBarred));
        }
        for (int path = 0; path < 4; ++path) {
          const int16_t floor = least_lane(lowest[path]);
          for (int v = 0; v < vectors_; ++v) to[path][v] -= floor;
        }
        finish(x, y, total);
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

  const float* own_;
  const uint8_t* extra_;
  int width_, height_, first_, count_, vectors_;
  Penalties penalties_;
  std::vector<int16_t> own_census_, other_census_;
};

}  // namespace lestereo::LESTEREO_LEVEL
