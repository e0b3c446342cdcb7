// The raw cost of one plane from the features of both images (equation 6 of the paper).
#pragma once

#include "simd_pairs.h"
#include "views.h"

namespace lestereo::LESTEREO_ISA {

// weight[0] * min(sum of |differences| of the first three features, cap[0])
//   + weight[1] * min(|difference| of the fourth, cap[1])
class FeatureCost {
 public:
  static constexpr int kPairs = 2;  // four features, two to a lane

  FeatureCost(Image<const int32_t> own, Image<const int32_t> other, int width, const float* weight,
              const int* cap)
      : own_(own), other_(other), width_(width), caps_(cap[0] | cap[1] << 16) {
    unit_ = std::max({weight[0], weight[1], 1e-20f}) / 16384;  // exact for powers of two
    weights_ = int(std::lround(weight[0] / unit_)) | int(std::lround(weight[1] / unit_)) << 16;
  }

  // Each row of `out` gets the sum over its `RowSums`. The plane's y counts sampled rows.
  void write(const Plane& plane, const Strips& out, const RowSums& sums = {}) const {
    if (sums.pitch == 1 && sums.step == 1) return choose_spread<1>(plane, out, sums);
    sums.count == 2 ? choose_spread<2>(plane, out, sums) : choose_spread<0>(plane, out, sums);
  }

  // The costs at one whole disparity from column x0 to x1, summed over `count` rows from y on.
  void sum_rows(int y, int count, int step, int disparity, int x0, int x1, float* totals) const {
    const Weighing weighing = this->weighing();
    const std::ptrdiff_t channel = own_.channel_stride, skip = step * own_.row_stride;
    const int32_t *const own = own_.at(0, 0, y), *const other = other_.at(0, -disparity, y);
    const auto costs = [&](std::ptrdiff_t at) LESTEREO_INLINE_LAMBDA {
      Words differences[kPairs];
      for (int pair = 0; pair < kPairs; ++pair, at += channel)
        differences[pair] = magnitude(Shorts(load(own + at)) - Shorts(load(other + at)));
      return weighing(differences);
    };
    // A block has two sampled rows, or one at the image's edge.
    for (int x = x0; count == 2 && x < x1; x += kLanes)
      store(totals + x, costs(x) + costs(x + skip));
    for (int x = x0; count == 1 && x < x1; x += kLanes) store(totals + x, costs(x));
  }

 private:
  static constexpr int kMaxRows = 14;        // what the next strip reads again stays in cache
  static constexpr int kWidestInCache = 64;  // below this, prefetching costs more than it saves

  // How far apart the matches of one vector of pixels lie: as the pixels do, give or take a column;
  // in two vectors; or anywhere.
  enum class Spread { kInStep, kNear, kAny };

  struct Weighing {
    Words caps;
    Ints weights;
    Floats unit;

    LESTEREO_INLINE Floats operator()(const Words* differences) const {
      // The last feature's difference in the high half of each lane, the others' sum in the low.
      const Ints first_two = dot_pairs(Ints(differences[0]), Ints{} + 0x10001);
      const Words terms = add_saturated(differences[1], Words(first_two));
      return to_floats(dot_pairs(Ints(min(terms, caps)), weights)) * unit;
    }
  };

  // Where a plane's matches lie, in fixed point: 32.32 for the first column that a run reads, and
  // 16.16 from there.
  struct Warp {
    int64_t corner, per_strip, per_row;  // 32.32
    int row_offset;                      // per_row in 16.16
    Ints lane_offsets;
    // Seen from its own pixel, each lane's match lies `lead` beyond that of the hindmost lane.
    int min_ahead;
    Ints lead;

    LESTEREO_INLINE Warp(const Plane& plane, int x, int y, bool in_step) {
      constexpr double kOne = 4294967296.0;
      const double stretch = 1.0 - plane.a;
      const int leftmost = stretch < 0 ? kLanes - 1 : 0;  // the lane with the leftmost match
      lane_offsets = to_ints(ramp(-leftmost) * float(stretch * 65536) + 0.5f);
      per_strip = int64_t(stretch * kLanes * kOne), per_row = int64_t(-plane.b * kOne);
      corner = int64_t((stretch * (x + leftmost) - double(plane.b) * y - plane.c) * kOne);
      row_offset = int((per_row + 0x8000) >> 16);
      const Ints ahead = in_step ? lane_offsets - (to_ints(ramp(0)) << 16) : Ints{};
      min_ahead = int(min_lane(to_floats(ahead)));
      lead = ahead - min_ahead;
    }
  };

  // Some rows of one strip, whose matches lie in the same columns of the other image.
  struct Run {
    const int32_t *own, *other;
    std::ptrdiff_t channel;  // their stride
    float* to;
    std::ptrdiff_t row_stride;
    int rows;
    int base, start;  // the first column, and the first row's match from there
    Ints position;    // of each lane's match
  };

  Weighing weighing() const { return {Words(Ints{} + caps_), Ints{} + weights_, splat(unit_)}; }

  // `Count` is sums.count where the compiler should know it, and 0 otherwise.
  template <int Count>
  void choose_spread(const Plane& plane, const Strips& out, const RowSums& sums) const {
    const float slack = 2 * kLanes - 2.01f - (kLanes - 1) * std::abs(1 - plane.a);
    const float max_rows = float(std::max(kMaxRows, sums.pitch));
    const float near_rows = std::min(1 + slack / (std::abs(plane.b) + 1e-3f), max_rows);
    if (near_rows < float(sums.pitch)) return write<Spread::kAny, Count>(plane, out, sums, 1);
    const int rows = Count == 1 ? int(near_rows) : int(near_rows) / sums.pitch;
    const bool is_wide = out.rect.width() > kWidestInCache;
    if constexpr (kLanes < 16) {  // AVX-512 picks from two vectors in one operation
      if ((kLanes - 1) * std::abs(plane.a) < 0.99f) {
        if (is_wide) return write<Spread::kInStep, Count, true>(plane, out, sums, rows);
        return write<Spread::kInStep, Count>(plane, out, sums, rows);
      }
    }
    if (is_wide) return write<Spread::kNear, Count, true>(plane, out, sums, rows);
    write<Spread::kNear, Count>(plane, out, sums, rows);
  }

  // A run makes up to `rows` rows of `out`.
  template <Spread Reach, int Count, bool Prefetch = false>
  void write(const Plane& plane, const Strips out, const RowSums sums, int rows) const {
    const int pitch = Count == 1 ? 1 : sums.pitch, step = Count == 1 ? 1 : sums.step;
    const Warp warp(plane, out.rect.x0, out.rect.y0 * pitch, Reach == Spread::kInStep);
    const Weighing weighing = this->weighing();
    const std::ptrdiff_t channel = own_.channel_stride, skip = (step - 1) * own_.row_stride;
    const int last = width_ - 1;

    for (int y = out.rect.y0; y < out.rect.y1; y += rows) {
      const int count = std::min(rows, out.rect.y1 - y);
      const int lowest = std::min((count * pitch - 1) * warp.row_offset, 0);
      int64_t match =
          warp.corner + (y - out.rect.y0) * pitch * warp.per_row + lowest * int64_t(65536);
      for (int x = out.rect.x0; x < out.rect.x1; x += kLanes, match += warp.per_strip) {
        const int base = int(match >> 32), start = int(uint32_t(match) >> 16) - lowest;
        // The padding repeats the border, so columns further out can be read from there.
        const int column = Reach == Spread::kAny ? 0 : clamped(base, -2 * kLanes, last);
        Run run{own_.at(0, x, y * pitch * step),
                other_.at(0, column, y * pitch * step),
                channel,
                out.at(x, y),
                out.row_stride,
                count,
                base,
                start,
                warp.lane_offsets + start};
#if defined(__AVX512BW__)
        if (Reach == Spread::kNear && Count == 1 && out.rect.x1 - x <= kLanes / 2)
          write_row_pairs(run, warp, weighing);
#endif
        write_rows<Reach, Prefetch>(run, warp, weighing, last, Count ? Count : sums.count, skip);
      }
    }
  }

  template <Spread Reach, bool Prefetch>
  static LESTEREO_INLINE void write_rows(const Run& run, const Warp& warp, const Weighing& weighing,
                                         int last, int summed, std::ptrdiff_t skip) {
    // As members of the run, GCC would advance both pointers as one vector, through the stack.
    const int32_t *own = run.own, *other = run.other;
    Ints position = run.position;
    int hindmost = warp.min_ahead + run.start;
    const auto next_row = [&]() LESTEREO_INLINE_LAMBDA {
      Ints index = position >> 16;
      if constexpr (Reach == Spread::kAny) {
        index += run.base;
        index = index < -1 ? -1 : index > last ? last : index;
      }
      const Shorts fraction = fraction_pairs(position);
      const Ints further = (position & 0xffff) < warp.lead;  // the lead has crossed a column
      Words differences[kPairs];
      for (int pair = 0; pair < kPairs; ++pair, own += run.channel, other += run.channel) {
        opaque(own), opaque(other);
        if constexpr (Prefetch) {
          __builtin_prefetch(own + 2 * kLanes - 1);
          __builtin_prefetch(other + 4 * kLanes - 2);
        }
        const Adjacent found = Reach == Spread::kAny ? gather(other, index)
                               : Reach == Spread::kNear
                                   ? pick(other, index)
                                   : in_step(other + (hindmost >> 16), further);
        differences[pair] = difference(found, fraction, load(own));
      }
      own += skip, other += skip;
      position += warp.row_offset, hindmost += warp.row_offset;
      return weighing(differences);
    };
    for (float *to = run.to, *end = to + run.rows * run.row_stride; to != end;
         to += run.row_stride) {
      Floats total = next_row();
      for (int row = 1; row < summed; ++row) total += next_row();
      store(to, total);
    }
  }

#if defined(__AVX512BW__)
  // A strip that is at most half full takes two rows at a time, where their matches allow. What is
  // left of the run stays in it.
  static LESTEREO_INLINE void write_row_pairs(Run& run, const Warp& warp,
                                              const Weighing& weighing) {
    Ints both = Ints(shuffle<Halves<0>>(Floats(run.position), Floats(run.position)));
    if (bits(both + std::max((run.rows - 1) * warp.row_offset, 0) >= (kLanes - 1) << 16)) return;
    const std::ptrdiff_t row = kPairs * run.channel;
    both += (ramp(0) >= float(kLanes / 2)) & (warp.row_offset + (kLanes << 16));
    for (int left = run.rows / 2; left > 0; --left, run.own += row, run.other += row) {
      Words differences[kPairs];
      for (int pair = 0; pair < kPairs; ++pair, run.own += run.channel, run.other += run.channel)
        differences[pair] = difference(pick(run.other, run.other + row, both >> 16),
                                       fraction_pairs(both), load_halves(run.own, run.own + row));
      const Floats costs = weighing(differences);
      store(run.to, costs), store(run.to + run.row_stride, shuffle<Halves<1>>(costs, costs));
      run.to += 2 * run.row_stride, both += 2 * warp.row_offset;
    }
    run.position += run.rows / 2 * 2 * warp.row_offset;
    run.rows %= 2;
  }
#endif

  static LESTEREO_INLINE Words difference(const Adjacent& found, Shorts fraction, Ints own) {
    const Shorts before = Shorts(found.before), after = Shorts(found.after);
    return magnitude(before + scaled(after - before, fraction) - Shorts(own));
  }

  Image<const int32_t> own_, other_;  // two features to a channel
  int width_;
  int32_t caps_, weights_;  // both terms in one lane
  float unit_;
};

}  // namespace lestereo::LESTEREO_ISA
