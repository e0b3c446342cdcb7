// What the optimiser needs of a view, and what it leaves. The twins are in lestereo_gpu/model:
// features.py, smoothness.py, planes.py and energy.py.
#include "device/labeling.cuh"
#include "device/scene.cuh"

namespace lestereo {

constexpr float kNoisePower = 4, kLargestFeature = 16383;

LESTEREO_FORMULA Colour guide_colour(const Colour& colour) {
  return 1.f / 255 * colour + Colour{-0.5f, -0.5f, -0.5f};
}

// Of some colours. The products are about the mean, so that single precision is enough.
struct Spread {
  Colour mean;
  float rr, rg, rb, gg, gb, bb;
};

// Of parts first to last together, which are equally large.
template <class Part>
LESTEREO_FORMULA Spread pooled(int first, int last, Part part) {
  const float share = 1.f / (last - first + 1);
  Spread s{};
  for (int i = first; i <= last; ++i) s.mean = s.mean + share * part(i).mean;
  for (int i = first; i <= last; ++i) {
    const Spread p = part(i);
    const auto [r, g, b] = p.mean + -1 * s.mean;
    s.rr += share * (p.rr + r * r), s.rg += share * (p.rg + r * g), s.rb += share * (p.rb + r * b);
    s.gg += share * (p.gg + g * g), s.gb += share * (p.gb + g * b), s.bb += share * (p.bb + b * b);
  }
  return s;
}

}  // namespace lestereo

using namespace lestereo;

// `sign` tells the two views apart, whose missing pixels must not match each other.
PIXEL_KERNEL robust_features(Map<const float> levels, Map<const bool> present, int sign,
                             Map<int2> features) {
  draw(features, [&](int x, int y) {
    const auto pair = [](float first, float second) {
      const auto stored = [](float value) {
        return int(fminf(fmaxf(rintf(2048 * value), -kLargestFeature), kLargestFeature)) +
               (1 << 14);
      };
      return stored(first) | stored(second) << 16;
    };
    if (!is_present(present, x, y))
      return int2{pair(8 * sign, -8 * sign), pair(8 * sign, 8 * sign)};
    // A Gaussian with a deviation of 0.8.
    const auto tap = [](int i) {
      return i == 0 ? 0.4986765f : i * i == 1 ? 0.2283107f : i * i == 4 ? 0.0219103f : 0.0004407f;
    };
    float power = kNoisePower, rank = 0;
    for (int j = -3; j <= 3; ++j) {
      const int v = mirrored(y + j, levels.height);
#pragma unroll
      for (int i = -3; i <= 3; ++i) {
        const Floats<2> there = gradient(levels, mirrored(x + i, levels.width), v);
        power += tap(i) * tap(j) * (there[0] * there[0] + there[1] * there[1]);
      }
    }
#pragma unroll
    for (int i = 0; i < 25; ++i) {
      const float step = levels(x, y) - levels.nearest(x + i % 5 - 2, y + i / 5 - 2);
      rank += step * rsqrtf(step * step + kNoisePower);
    }
    const float dx = gradient(levels, x, y)[0], dy = gradient(levels, x, y)[1];
    return int2{pair(dx * rsqrtf(power), 0.8f * dy * rsqrtf(power)),
                pair(0.6f / 24 * rank, 0.35f / 16 * dx)};
  });
}

PIXEL_KERNEL pack_guide(Map<const Colour> colours, Map<int2> guide) {
  draw(guide, [&](int x, int y) { return packed(guide_colour(colours(x, y))); });
}

PIXEL_KERNEL row_spreads(Map<const Colour> colours, int radius, Map<Spread> spreads) {
  draw(spreads, [&](int x, int y) {
    return pooled(max(x - radius, 0), min(x + radius, colours.width - 1),
                  [&](int u) { return Spread{guide_colour(colours(u, y)), 0, 0, 0, 0, 0, 0}; });
  });
}

// The two images of Scene::statistics. The inverse comes from the factors L D L', which stay exact
// where a determinant would cancel out, as in a grey image.
PIXEL_KERNEL guide_statistics(Map<const Spread> rows, int radius, float epsilon, Map<float4> first,
                              Map<float4> second) {
  at_own_pixel(rows, [&](int x, int y) {
    const Spread s = pooled(max(y - radius, 0), min(y + radius, rows.height - 1),
                            [&](int v) { return rows(x, v); });
    const float d1 = s.rr + epsilon, l21 = s.rg / d1, l31 = s.rb / d1;
    const float d2 = s.gg - l21 * s.rg + epsilon, l32 = (s.gb - l31 * s.rg) / d2;
    const float d3 = s.bb - l31 * s.rb - l32 * l32 * d2 + epsilon, m31 = l21 * l32 - l31;
    const float size =
        float(window_length(x, radius, rows.width) * window_length(y, radius, rows.height));
    const float e1 = 1 / (size * d1), e2 = 1 / (size * d2), e3 = 1 / (size * d3);
    const int2 mean = packed(s.mean);
    first(x, y) = {__int_as_float(mean.x), __int_as_float(mean.y),
                   e1 + l21 * l21 * e2 + m31 * m31 * e3, -l21 * e2 - m31 * l32 * e3};
    second(x, y) = {m31 * e3, e2 + l32 * l32 * e3, -l32 * e3, e3};
  });
}

// Labeling::weights, of which a pixel's count as columns.
PIXEL_KERNEL pair_weights(Map<const Colour> colours, float smoothness, float gamma, float floor,
                          Map<float> weights) {
  const int count = weights.width / colours.width;
  draw(weights, [&](int column, int y) {
    const int x = column / count, k = 2 * (column % count), u = x + step_x(k), v = y + step_y(k);
    if (!colours.holds(u, v)) return 0.f;
    return smoothness * fmaxf(expf(-colours(x, y).distance(colours(u, v)) / gamma), floor);
  });
}

PIXEL_KERNEL join_labels(Map<const Plane> planes, Map<const float> costs, Map<Label> labels) {
  draw(labels, [&](int x, int y) { return Label{planes(x, y), costs(x, y)}; });
}

PIXEL_KERNEL split_labels(Map<const Label> labels, Map<Plane> planes, Map<float> costs) {
  at_own_pixel(labels, [&](int x, int y) {
    planes(x, y) = labels(x, y).plane, costs(x, y) = labels(x, y).cost;
  });
}

PIXEL_KERNEL level_planes(Map<const float> disparity, Map<Plane> planes) {
  draw(planes, [&](int x, int y) {
    return Plane{0, 0, disparity(x, y) == disparity(x, y) ? disparity(x, y) : 0};
  });
}

PIXEL_KERNEL plane_disparities(Map<const Plane> planes, Map<float> disparity) {
  draw(disparity, [&](int x, int y) { return planes(x, y).at(float(x), float(y)); });
}
