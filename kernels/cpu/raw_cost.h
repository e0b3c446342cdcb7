// The raw matching cost of one plane over a rectangle (equations 6 and 17 of the paper).
#pragma once

#include "simd_pairs.h"
#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

// weight[0] * min(sum of |differences| of all features but the last, cap[0])
//   + weight[1] * min(|difference| of the last, cap[1])
class FeatureCost {
 public:
  FeatureCost(Image<const int32_t> own, Image<const int32_t> other, int width, const float* weight, const int* cap)
      : own_(own), other_(other), width_(width), caps_(cap[0] | cap[1] << 16) {
    unit_ = std::max({weight[0], weight[1], 1e-20f}) / 32767;
    weights_ = int(std::lround(weight[0] / unit_)) | int(std::lround(weight[1] / unit_)) << 16;
  }

  void write(const Plane& plane, const Patch& out) const {
    switch (own_.channels) {
      case 2: return write<2>(plane, out);
      case 3: return write<3>(plane, out);
      default: return write<4>(plane, out);
    }
  }

 private:
  // How far apart the matches of one vector of pixels lie: in one vector, in two, or anywhere.
  enum class Spread { kNear, kFar, kAny };

  template <int Pairs>
  void write(const Plane& plane, const Patch& out) const {
    if (plane.a >= 0 && plane.a <= 1) return write<Pairs, Spread::kNear>(plane, out);
    if (plane.a < 0 && plane.a > -0.99f) return write<Pairs, Spread::kFar>(plane, out);
    write<Pairs, Spread::kAny>(plane, out);
  }

  template <int Pairs, Spread Reach>
  void write(const Plane& plane, const Patch out) const {
    // Matches are located in fixed point: 32.32 for a vector's first lane, 16.16 from there.
    constexpr double kOne = 4294967296.0;
    const double stretch = 1.0 - plane.a;
    const Ints lane_offsets = to_ints(ramp(0) * float(stretch * 65536) + 0.5f);
    const auto per_vector = int64_t(stretch * kLanes * kOne), per_row = int64_t(-plane.b * kOne);
    auto row_start = int64_t((stretch * out.rect.x0 - double(plane.b) * out.rect.y0 - plane.c) * kOne);

    const Image<const int32_t> own = own_, other = other_;
    const Words caps = Words(Ints{} + caps_);
    const Ints weights = Ints{} + weights_;
    const Floats unit = splat(unit_);
    const int last = width_ - 1;

    for (int y = out.rect.y0; y < out.rect.y1; ++y, row_start += per_row) {
      int64_t match = row_start;
      for (int x = out.rect.x0; x < out.rect.x1; x += kLanes, match += per_vector) {
        const Ints position = lane_offsets + int(uint32_t(match) >> 16);
        const Shorts fraction = fraction_pairs(position);
        Ints index = position >> 16;
        int base = int(match >> 32);
        if constexpr (Reach == Spread::kAny) {
          index += base;
          index = index < -1 ? -1 : index > last ? last : index;
          base = 0;
        } else {
          base = std::min(std::max(base, -2 * kLanes), last);  // the padding repeats the border
        }

        Words differences[Pairs];
        for (int pair = 0; pair < Pairs; ++pair) {
          const int32_t* row = other.at(pair, base, y);
          Shorts before, after;
          if constexpr (Reach == Spread::kNear) {
            before = Shorts(pick_near(row, index)), after = Shorts(pick_near(row + 1, index));
          } else if constexpr (Reach == Spread::kFar) {
            before = Shorts(pick_far(row, index)), after = Shorts(pick_far(row, index + 1));
          } else {
            before = Shorts(gather(row, index)), after = Shorts(gather(row + 1, index));
          }
          const Shorts sample = before + scaled(after - before, fraction);
          differences[pair] = magnitude(sample - Shorts(load(own.at(pair, x, y))));
        }

        Words leading = differences[0];
        for (int pair = 1; pair < Pairs - 1; ++pair) leading = add_saturated(leading, differences[pair]);
        Words terms = add_saturated(differences[Pairs - 1], Words(Ints(leading) & 0xffff));
        terms = add_saturated(terms, Words(Unsigned(leading) >> 16));
        store(out.at(x, y), to_floats(dot_pairs(Ints(min(terms, caps)), weights)) * unit);
      }
    }
  }

  using Unsigned = uint32_t __attribute__((vector_size(4 * kLanes)));

  Image<const int32_t> own_, other_;  // two features to a channel
  int width_;
  int32_t caps_, weights_;  // both terms in one lane
  float unit_;
};

// weight * min(volume interpolated at the plane's disparity, cap)
struct VolumeCost {
  const float* data;  // [layer][y][x]
  int layers, height, width;
  int first;      // the disparity of layer 0
  int direction;  // +1, or -1 for the right view, whose disparities are negated
  bool borrowed;  // the volume is the other view's: look it up at the match
  float weight, cap;

  void write(const Plane& plane, const Patch& out, bool add) const {
    const int end = first + direction * (layers - 1);
    const Floats low = splat(float(std::min(first, end))), high = splat(float(std::max(first, end)));
    for (int y = out.rect.y0; y < out.rect.y1; ++y) {
      for (int x = out.rect.x0; x < out.rect.x1; x += kLanes) {
        const Floats disparity = min(max(plane.a * ramp(x) + (plane.b * y + plane.c), low), high);
        const float left = disparity[0], right = disparity[kLanes - 1];
        const int top = int(std::ceil(std::max(left, right)));
        // A vector crosses few layers, so weighted row loads beat a gather.
        Floats cost{};
        for (int d = int(std::floor(std::min(left, right))); d <= top; ++d)
          cost += max(1 - abs(disparity - float(d)), Floats{}) * row(d, x, y);
        cost = weight * min(cost, splat(cap));
        store(out.at(x, y), add ? load(out.at(x, y)) + cost : cost);
      }
    }
  }

 private:
  Floats row(int disparity, int x, int y) const {
    const std::ptrdiff_t layer = (disparity - first) * direction;
    const std::ptrdiff_t start = (layer * height + y) * width - (borrowed ? disparity : 0);
    if (x >= disparity && x + kLanes <= width + std::min(disparity, 0)) return load(data + (start + x));
    Floats values{};
    for (int lane = 0; lane < kLanes; ++lane) values[lane] = data[start + column_in_view(x + lane, disparity, width)];
    return values;
  }
};

}  // namespace lestereo::LESTEREO_LEVEL
