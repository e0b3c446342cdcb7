// The guide of the two filters: its packed colours, and the guided filter's window statistics.
#include "device/unary.cuh"

namespace lestereo {

LESTEREO_FORMULA Colour guide_colour(const Colour& colour) {
  return 1.f / 255 * colour + Colour{-0.5f, -0.5f, -0.5f};
}

// The mean and covariance of some colours. The products are about the mean, so that single
// precision is enough.
struct Spread {
  Colour mean;
  float rr, rg, rb, gg, gb, bb;
};

// The spread of parts `first` to `last` together, which are equally large.
template <class Part>
LESTEREO_FORMULA Spread combine(int first, int last, Part part) {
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

PIXEL_KERNEL(pack_guide, Map<const Colour> colours, Map<int2> guide) {
  set_pixels(guide, [&](int x, int y) { return packed(guide_colour(colours(x, y))); });
}

PIXEL_KERNEL(row_spreads, Map<const Colour> colours, int radius, Map<Spread> spreads) {
  set_pixels(spreads, [&](int x, int y) {
    return combine(max(x - radius, 0), min(x + radius, colours.width - 1),
                   [&](int u) { return Spread{guide_colour(colours(u, y)), 0, 0, 0, 0, 0, 0}; });
  });
}

// The two images of Guide::statistics. The inverse comes from the factors L D L', which stay exact
// where a determinant would cancel out, as in a grey image.
PIXEL_KERNEL(guide_statistics, Map<const Spread> rows, int radius, float epsilon, Map<float4> first,
             Map<float4> second) {
  for_each_pixel(rows, [&](int x, int y) {
    const Spread s = combine(max(y - radius, 0), min(y + radius, rows.height - 1),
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
