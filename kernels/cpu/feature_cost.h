// The raw cost of one plane from the features of both images (equation 6 of the paper).
#pragma once

#include "simd_pairs.h"
#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

// weight[0] * min(sum of |differences| of the first three features, cap[0])
//   + weight[1] * min(|difference| of the fourth, cap[1])
class FeatureCost {
 public:
  static constexpr int kPairs = 2;  // four features, two to a lane

  FeatureCost(Image<const int32_t> own, Image<const int32_t> other, int width, const float* weight,
              const int* cap)
      : own_(own), other_(other), width_(width), caps_(cap[0] | cap[1] << 16) {
    unit_ = std::max({weight[0], weight[1], 1e-20f}) / 32767;
    weights_ = int(std::lround(weight[0] / unit_)) | int(std::lround(weight[1] / unit_)) << 16;
  }

  void write(const Plane& plane, const Strips& out) const {
    const float slack = 2 * kLanes - 2.01f - (kLanes - 1) * std::abs(1 - plane.a);
    if (slack < 0) return write<Spread::kAny>(plane, out, 1);
    const int rows = 1 + int(std::min(slack / (std::abs(plane.b) + 1e-3f), kMostRows - 1));
    if constexpr (kLanes < 16) {  // AVX-512 picks from two vectors in one operation
      if ((kLanes - 1) * std::abs(plane.a) < 0.99f) {
        if (out.rect.width() > kWidestInCache)
          return write<Spread::kInStep, true>(plane, out, rows);
        return write<Spread::kInStep>(plane, out, rows);
      }
    }
    if (out.rect.width() > kWidestInCache) return write<Spread::kNear, true>(plane, out, rows);
    write<Spread::kNear>(plane, out, rows);
  }

 private:
  static constexpr float kMostRows = 14;     // what the next strip reads again stays in cache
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

  // The matches of `rows` rows of a strip lie in the same columns of the other image.
  template <Spread Reach, bool Prefetch = false>
  void write(const Plane& plane, const Strips out, int rows) const {
    // Matches are located in fixed point: 32.32 for the first of those columns, 16.16 from there.
    constexpr double kOne = 4294967296.0;
    const double stretch = 1.0 - plane.a;
    const int leftmost = stretch < 0 ? kLanes - 1 : 0;  // the lane with the leftmost match
    const Ints lane_offsets = to_ints(ramp(-leftmost) * float(stretch * 65536) + 0.5f);
    const auto per_strip = int64_t(stretch * kLanes * kOne), per_row = int64_t(-plane.b * kOne);
    const auto corner = int64_t(
        (stretch * (out.rect.x0 + leftmost) - double(plane.b) * out.rect.y0 - plane.c) * kOne);
    const int row_offset = int((per_row + 0x8000) >> 16), last = width_ - 1;
    // Seen from its own pixel, each lane's match lies `lead` beyond that of the hindmost lane.
    const Ints ahead = Reach == Spread::kInStep ? lane_offsets - (to_ints(ramp(0)) << 16) : Ints{};
    const int least_ahead = int(least_lane(to_floats(ahead)));
    const Ints lead = ahead - least_ahead;

    const std::ptrdiff_t channel = own_.channel_stride;
    const Weighing weighing{Words(Ints{} + caps_), Ints{} + weights_, splat(unit_)};

    for (int y = out.rect.y0; y < out.rect.y1; y += rows) {
      const int count = Reach != Spread::kAny ? std::min(rows, out.rect.y1 - y) : 1;
      const int lowest = std::min((count - 1) * row_offset, 0);
      int64_t match = corner + (y - out.rect.y0) * per_row + lowest * int64_t(65536);
      for (int x = out.rect.x0; x < out.rect.x1; x += kLanes, match += per_strip) {
        const int start = int(uint32_t(match) >> 16) - lowest;
        Ints position = lane_offsets + start;
        int hindmost = least_ahead + start;
        const int base = int(match >> 32);
        // The padding repeats the border, so columns further out can be read from there.
        const int32_t* other =
            other_.at(0, Reach == Spread::kAny ? 0 : clamped(base, -2 * kLanes, last), y);
        const int32_t* own = own_.at(0, x, y);
        float* to = out.at(x, y);
        const float* const end = to + count * out.row_stride;
#if defined(__AVX512BW__)
        // A strip that is at most half full takes two rows at a time, where their matches allow.
        if (Reach == Spread::kNear && out.rect.x1 - x <= kLanes / 2) {
          const Ints second = ramp(0) >= float(kLanes / 2);
          Ints both = Ints(shuffle<Halves<0>>(Floats(position), Floats(position)));
          if (!bits(both + std::max((count - 1) * row_offset, 0) >= (kLanes - 1) << 16)) {
            const std::ptrdiff_t row = kPairs * channel;
            both += second & (row_offset + (kLanes << 16));
            for (int left = count / 2; left > 0; --left, own += row, other += row) {
              Words differences[kPairs];
              for (int pair = 0; pair < kPairs; ++pair, own += channel, other += channel)
                differences[pair] = difference(pick(other, other + row, both >> 16),
                                               fraction_pairs(both), load_halves(own, own + row));
              const Floats costs = weighing(differences);
              store(to, costs), store(to + out.row_stride, shuffle<Halves<1>>(costs, costs));
              to += 2 * out.row_stride, both += 2 * row_offset;
            }
            position += count / 2 * 2 * row_offset;
          }
        }
#endif
        for (; to != end; to += out.row_stride) {
          Ints index = position >> 16;
          if constexpr (Reach == Spread::kAny) {
            index += base;
            index = index < -1 ? -1 : index > last ? last : index;
          }
          const Shorts fraction = fraction_pairs(position);
          const Ints further = (position & 0xffff) < lead;  // the lead has crossed a column
          Words differences[kPairs];
          for (int pair = 0; pair < kPairs; ++pair, own += channel, other += channel) {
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
          store(to, weighing(differences));
          position += row_offset, hindmost += row_offset;
        }
      }
    }
  }

  static LESTEREO_INLINE Words difference(const Adjacent& found, Shorts fraction, Ints own) {
    const Shorts before = Shorts(found.before), after = Shorts(found.after);
    return magnitude(before + scaled(after - before, fraction) - Shorts(own));
  }

  Image<const int32_t> own_, other_;  // two features to a channel
  int width_;
  int32_t caps_, weights_;  // both terms in one lane
  float unit_;
};

}  // namespace lestereo::LESTEREO_LEVEL
