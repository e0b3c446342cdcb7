// What the comparators share: one view's energy, on the package's own kernels.
#pragma once

#include <limits>

#include "cpu/visit.h"

namespace lestereo::LESTEREO_ISA {

// As field.py fills it in. The images are padded, and a feature cost has no volume.
struct Arrays {
  float *labels, *weights, *guide, *statistics, *volume;
  int32_t *own, *other;
  int width, height, stride, neighbours, radius, layers, caps[2];
  float low, high, margin, truncation, falloff, volume_cap, feature_weights[2];

  template <class T>
  Image<T> image(T* data, int channels) const {
    return {data + channels * stride + kPadding, channels * stride, stride, channels};
  }
};

constexpr float kRefused = std::numeric_limits<float>::infinity();

class Field {
 public:
  explicit Field(const Arrays& a)
      : image{0, 0, a.width, a.height},
        labeling{a.image(a.labels, 4),
                 a.image<const float>(a.weights, a.neighbours / 2),
                 nullptr,
                 image,
                 {a.low, a.high, a.margin},
                 a.truncation},
        unary({a.width, a.height, 1, 1}, a.radius),
        guide_(a.image<const float>(a.guide, 3)),
        falloff_(a.falloff) {
    if (a.volume) {
      unary.volume = VolumeCost{a.volume, a.layers, a.height, a.width, 0, 1, false, a.volume_cap};
    } else {
      unary.features.emplace(a.image<const int32_t>(a.own, 2), a.image<const int32_t>(a.other, 2),
                             a.width, a.feature_weights, a.caps);
    }
    if (a.statistics) unary.guided.emplace(guide_, a.statistics, image, a.radius);
  }

  const Rect image;
  const Labeling labeling;
  Unary unary;

  bool holds(int x, int y) const { return x >= 0 && y >= 0 && x < image.x1 && y < image.y1; }

  bool allows(const Plane& plane, int x, int y) const {
    return is_usable(plane) && range_test(labeling.range, plane, float(x)).passes(float(y));
  }

  float held_cost(int x, int y) const { return *labeling.labels.at(kCost, x, y); }

  void assign(int x, int y, const Plane& plane, float cost) const {
    const float label[] = {plane.a, plane.b, plane.c, cost};
    for (int channel = 0; channel < 4; ++channel)
      *labeling.labels.at(channel, x, y) = label[channel];
  }

  // Equations 7 to 9, between a pixel and its neighbour k.
  float pair_cost(int x, int y, int k, const Plane& own, const Plane& other) const {
    const int u = x + step_x(k), v = y + step_y(k);
    const float weight =
        *(k % 2 ? labeling.weights.at(k / 2, u, v) : labeling.weights.at(k / 2, x, y));
    const Plane gap{own.a - other.a, own.b - other.b, own.c - other.c};
    return weight * std::min(std::abs(gap.at(x, y)) + std::abs(gap.at(u, v)), labeling.truncation);
  }

  // One that every pixel of the rectangle allows.
  Plane random_plane(const Rect& rect, Random& random) const {
    return starting_plane(labeling.target_points(kStartTarget, rect), labeling.range, rect, random);
  }

  Plane any_plane(const Rect& rect, Random& random) const {
    const int x = rect.x0 + random.below(rect.width());
    return labeling.plane(x, rect.y0 + random.below(rect.height()));
  }

  // The perturbation's radii, from half the range and a unit normal, after this many halvings.
  Step perturbation(int halvings) const {
    const float fraction = std::ldexp(1.f, -halvings);
    return {Proposer::kRandomization, fraction * (labeling.range.high - labeling.range.low) / 2,
            fraction};
  }

  // PatchMatch's random search: ever smaller perturbations of what `centre` gives at the time.
  template <class Centre, class Try>
  void search(int x, int y, Random& random, Centre centre, Try attempt) const {
    for (int i = 0; perturbation(i).disparity_radius >= 0.1f; ++i)
      attempt(perturb_plane(centre(), x, y, labeling.range, perturbation(i), random));
  }

  // The bilateral data term of single pixels, in O(|W|). All planes of a pixel share its weights.
  void look_at(int x, int y) {
    x_ = x, y_ = y;
    window_ = weights_.patch(Rect{x, y, x + 1, y + 1}.grown(2 * unary.radius, image));
    Floats centre[3];
    for (int c = 0; c < 3; ++c) centre[c] = splat(*guide_.at(c, x, y));
    const Rect& rect = window_.rect;
    for (int v = rect.y0; v < rect.y1; ++v)
      for (int u = rect.x0; u < rect.x1; u += kLanes)
        store(window_.at(u, v),
              ramp(u) < float(rect.x1) ? colour_weight(guide_, centre, u, v, falloff_) : Floats{});
  }

  float pixel_cost(const Plane& plane) {
    if (!allows(plane, x_, y_)) return kRefused;
    const Patch raw = unary.raw_costs(plane, window_.rect);
    Floats total{};
    for (int v = raw.rect.y0; v < raw.rect.y1; ++v) {
      Floats row{};
      for (int u = raw.rect.x0; u < raw.rect.x1; u += kLanes)
        row += load(window_.at(u, v)) * load(raw.at(u, v));
      total += row;
    }
    return sum(total);
  }

 private:
  Image<const float> guide_;
  float falloff_;
  Scratch weights_;
  Patch window_{};
  int x_ = 0, y_ = 0;
};

template <class Visit>
void for_each_pixel(const Rect& rect, Visit visit) {
  for (int y = rect.y0; y < rect.y1; ++y)
    for (int x = rect.x0; x < rect.x1; ++x) visit(x, y);
}

}  // namespace lestereo::LESTEREO_ISA
