// Bilateral aggregation of raw costs over a region (LE-BF).
//
// The weights do not depend on the plane, so a region's are computed for its first proposal and
// kept for the others, two 16-bit weights to a lane to halve the memory traffic.
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_ISA {

// e^(-falloff * L1 distance) between `centre` and the guide's colours from (x, y) on.
LESTEREO_INLINE Floats colour_weight(const Image<const float>& guide, const Floats* centre, int x,
                                     int y, float falloff) {
  Floats distance = abs(load(guide.at(0, x, y)) - centre[0]);
  for (int c = 1; c < 3; ++c) distance += abs(load(guide.at(c, x, y)) - centre[c]);
  return decay(distance * falloff);
}

class BilateralFilter {
 public:
  BilateralFilter(Image<const float> guide, Rect image, int radius, float falloff)
      : guide_(guide), image_(image), radius_(radius), falloff_(falloff) {}

  // `raw` covers `region` and `reach` around it, as far as the image goes.
  void apply(const Patch& raw, const Rect& region, const Patch& out) {
    const std::size_t per_vector = std::size_t(2 * radius_ + 1) * (radius_ + 1);
    const std::size_t vectors =
        std::size_t(whole_vectors(region.width()) / kLanes) * region.height();
    const std::size_t kept = std::min(vectors, kMaxBytes / sizeof(Floats) / per_vector);
    Floats* const weights = weights_.vectors((kept + 1) * per_vector);
    const bool known = region == weighed_;
    weighed_ = region;

    std::size_t index = 0;
    for (int y = region.y0; y < region.y1; ++y) {
      for (int x = region.x0; x < region.x1; x += kLanes, ++index) {
        // The offsets at which some pixel of this vector finds a neighbour in the image.
        const int last = std::min(x + kLanes, region.x1) - 1;
        const Rect offsets =
            Rect{0, 0, 1, 1}.grown(radius_, {-last, -y, image_.x1 - x, image_.y1 - y});
        Floats* const slot = weights + std::min(index, kept) * per_vector;
        if (!known || index >= kept) weigh(x, y, offsets, slot);
        store(out.at(x, y), aggregate(raw, x, y, offsets, slot));
      }
    }
  }

 private:
  static constexpr std::size_t kMaxBytes = 32 << 20;  // beyond this, recomputing beats memory
  static constexpr float kOne = 32767;

  void weigh(int x, int y, const Rect offsets, Floats* to) const {
    const Floats centre[3] = {load(guide_.at(0, x, y)), load(guide_.at(1, x, y)),
                              load(guide_.at(2, x, y))};
    const auto scale = [&](int dx) {
      const Floats column = ramp(x + dx);
      return (column >= 0) & (column < float(image_.x1)) ? splat(dx < offsets.x1 ? kOne : 0)
                                                         : Floats{};
    };
    for (int dx = offsets.x0; dx < offsets.x1; dx += 2) {
      const Floats first = scale(dx), second = scale(dx + 1);
      for (int dy = offsets.y0; dy < offsets.y1; ++dy) {
        const Ints low =
            to_ints(colour_weight(guide_, centre, x + dx, y + dy, falloff_) * first + 0.5f);
        const Ints high =
            to_ints(colour_weight(guide_, centre, x + dx + 1, y + dy, falloff_) * second + 0.5f);
        *to++ = Floats(low | high << 16);
      }
    }
  }

  static Floats aggregate(const Patch raw, int x, int y, const Rect offsets,
                          const Floats* weights) {
    Floats total{};
    for (int dx = offsets.x0; dx < offsets.x1; dx += 2) {
      Floats first{}, second{};
      for (int dy = offsets.y0; dy < offsets.y1; ++dy) {
        const Ints pair = Ints(*weights++);
        first += to_floats(pair & 0xffff) * load(raw.at(x + dx, y + dy));
        second += to_floats(pair >> 16) * load(raw.at(x + dx + 1, y + dy));
      }
      total += first + second;
    }
    return total * (1 / kOne);
  }

  Image<const float> guide_;
  Rect image_;
  int radius_;
  float falloff_;
  Scratch weights_;
  Rect weighed_{};
};

}  // namespace lestereo::LESTEREO_ISA
