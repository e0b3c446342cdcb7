// What a level of the pyramid starts from: its blocks' colours and pair weights, the maps that its
// planes are fitted to, the planes of the level above, and the guided filter's window statistics.
#include "../common/map.h"
#include "../common/windows.h"

using namespace lestereo;

// The mean and covariance of some colours. The products are about the mean, so that single
// precision is enough.
struct Spread {
  Colour mean;
  float rr, rg, rb, gg, gb, bb;
};

// The spread of parts `first` to `last` together, which are equally large.
template <class Part>
LESTEREO_FORMULA Spread combine(int first, int last, Part part) {
  const float weight = 1.f / (last - first + 1);
  Spread s{};
  for (int i = first; i <= last; ++i) s.mean = s.mean + weight * part(i).mean;
  for (int i = first; i <= last; ++i) {
    const Spread p = part(i);
    const auto [r, g, b] = p.mean + -1 * s.mean;
    s.rr += weight * (p.rr + r * r), s.rg += weight * (p.rg + r * g),
        s.rb += weight * (p.rb + r * b);
    s.gg += weight * (p.gg + g * g), s.gb += weight * (p.gb + g * b),
        s.bb += weight * (p.bb + b * b);
  }
  return s;
}

// The mean colour of each 2 x 2 pixels or blocks. At the image's edge the last one counts twice.
PIXEL_KERNEL(halve_blocks, Map<const Colour> fine, Map<Colour> coarse) {
  set_pixels<1>(coarse, [&](auto x, int y) {
    const decltype(x) u{2 * x};
    return 0.25f * ((fine.nearest(u, 2 * y) + fine.nearest(u + 1, 2 * y)) +
                    (fine.nearest(u, 2 * y + 1) + fine.nearest(u + 1, 2 * y + 1)));
  });
}

// Lambda times the weight of equation 8, towards neighbours 0 and 2 and, with 8 neighbours, 4 and
// 6. It is zero towards a neighbour outside the image.
PIXEL_KERNEL(pair_weights, Map<const Colour> colours, int neighbours, float smoothness, float gamma,
             float floor, float* weights) {
  const auto weigh = [&](auto count) {
    for_each_pixel<1>(colours, [&](auto x, int y) {
      repeat<sizeof count / sizeof(float)>([&](int i) {
        const int dx = step_x(2 * i), dy = step_y(2 * i);
        const float distance = colours(x, y).distance(colours.nearest(x + dx, y + dy));
        const bool exists = (x + dx >= 0) & (x + dx < colours.width) & (y + dy < colours.height);
        count.values[i] = exists ? smoothness * greater(decay(distance / gamma), floor) : 0;
      });
      reinterpret_cast<decltype(count)*>(weights)[y * colours.width + x] = count;
    });
  };
  neighbours == 4 ? weigh(Floats<2>{}) : weigh(Floats<4>{});
}

// Resamples the three maps that planes are fitted to at the centres of a level's blocks. `ratio` is
// the size of a block in the maps' cells. Only values on the nearest one's surface are blended.
PIXEL_KERNEL(sample_targets, Map<const Floats<3>> source, Floats<2> ratio, float tolerance,
             Map<Floats<3>> targets) {
  set_pixels(targets, [&](int x, int y) {
    const float u = (x + 0.5f) * ratio[0] - 0.5f, v = (y + 0.5f) * ratio[1] - 0.5f;
    const int left = int(u + 1) - 1, top = int(v + 1) - 1;
    const float across = u - left, down = v - top;
    Floats<3> nearest = source.nearest(left + (across >= 0.5f), top + (down >= 0.5f));
    if (across == 0 && down == 0) return nearest;
    Floats<3> total{}, weights{};
    repeat<4>([&](int i) {
      Floats<3> corner = source.nearest(left + i % 2, top + i / 2);
      const float weight = (i % 2 ? across : 1 - across) * (i / 2 ? down : 1 - down);
      repeat<3>([&](int k) {
        const bool counts = fabsf(corner[k] - nearest[k]) < tolerance;
        total.values[k] += counts ? weight * corner[k] : 0,
            weights.values[k] += counts ? weight : 0;
      });
    });
    repeat<3>([&](int k) { total.values[k] = weights[k] > 0 ? total[k] / weights[k] : unknown(); });
    return total;
  });
}

// Gives each block the plane of the larger one that it lies in, in its own level's coordinates. The
// larger blocks are 2^shift times as wide.
PIXEL_KERNEL(inherit_planes, Map<const Plane> coarse, int shift, Map<Plane> planes) {
  const float scale = 1.f / (1 << shift), middle = 0.5f * ((1 << shift) - 1);
  set_pixels(planes, [&](int x, int y) {
    Plane plane = coarse(x >> shift, y >> shift);
    const float a = plane.a * scale, b = plane.b * scale;
    return Plane{a, b, plane.c - (a + b) * middle};
  });
}

// Planes that face the camera, at the first of the maps; at 0 where that is unknown.
PIXEL_KERNEL(frontal_planes, Map<const Floats<3>> targets, Map<Plane> planes) {
  set_pixels(planes, [&](int x, int y) {
    return Plane{0, 0, is_known(targets(x, y)[0]) ? targets(x, y)[0] : 0};
  });
}

// The guide's colours are centred, so that single precision is enough for the filters.
PIXEL_KERNEL(centre_guide, Map<const Colour> colours, Map<Colour> guide) {
  set_pixels(guide,
             [&](int x, int y) { return 1.f / 255 * colours(x, y) + Colour{-0.5f, -0.5f, -0.5f}; });
}

PIXEL_KERNEL(row_spreads, Map<const Colour> guide, int radius, Map<Spread> spreads) {
  set_pixels(spreads, [&](int x, int y) {
    return combine(greater(x - radius, 0), lesser(x + radius, guide.width - 1),
                   [&](int u) { return Spread{guide(u, y), 0, 0, 0, 0, 0, 0}; });
  });
}

// Each window's `Statistic`s. The inverse comes from the factors L D L', which stay exact where a
// determinant would cancel out, as in a grey image.
PIXEL_KERNEL(guide_statistics, Map<const Spread> rows, int radius, float epsilon,
             Map<Floats<10>> statistics) {
  set_pixels(statistics, [&](int x, int y) {
    Spread s = combine(greater(y - radius, 0), lesser(y + radius, rows.height - 1),
                       [&](int v) { return rows(x, v); });
    const float d1 = s.rr + epsilon, l21 = s.rg / d1, l31 = s.rb / d1;
    const float d2 = s.gg - l21 * s.rg + epsilon, l32 = (s.gb - l31 * s.rg) / d2;
    const float d3 = s.bb - l31 * s.rb - l32 * l32 * d2 + epsilon, m31 = l21 * l32 - l31;
    const int size = window_length(x, radius, rows.width) * window_length(y, radius, rows.height);
    const float e1 = 1 / (size * d1), e2 = 1 / (size * d2), e3 = 1 / (size * d3);
    const float rr = e1 + l21 * l21 * e2 + m31 * m31 * e3, rg = -l21 * e2 - m31 * l32 * e3;
    const float rb = m31 * e3, gg = e2 + l32 * l32 * e3, gb = -l32 * e3;
    return Floats<kStatistics>{s.mean.r, s.mean.g, s.mean.b, rr, rg, rb, gg, gb, e3, 1.f / size};
  });
}
