// The cues of lestereo_gpu/backends/cpu/cues.py, and the confidence that they give. Terms that are
// filtered over the same window share an image.
#include "device/scene.cuh"

namespace lestereo {

constexpr int kCues = 15;

// Of a pixel that is filled, is filled at a depth edge, and is guessed.
struct Ceilings {
  float filled, at_an_edge, guessed;
};

LESTEREO_FORMULA float squashed(float value, float half) { return value / (value + half); }

LESTEREO_FORMULA float swing(const Map<const float>& values, int x, int y, int reach) {
  const Floats<2> ends = ends_around(values, x, y, reach, values);
  return ends[1] - ends[0];
}

}  // namespace lestereo

using namespace lestereo;

// `margin` is reduced. `rough` and `loose` are the two rough matches, filled.
PIXEL_KERNEL agreement_terms(Map<const float> disparity, Map<const float> gap,
                             Map<const float> margin, Map<const float> rough,
                             Map<const float> loose, Map<Floats<2>> sureness,
                             Map<Floats<2>> departures) {
  at_own_pixel(disparity, [&](int x, int y) {
    const float own = disparity(x, y), lead = margin.under(disparity, x, y);
    sureness(x, y) = {lead,
                      float(gap(x, y) < 0.5f && fabsf(own - rough(x, y)) < 0.6f && lead > 0.35f)};
    departures(x, y) = {fminf(gap(x, y), 1), squashed(fminf(fabsf(loose(x, y) - own), 9), 1)};
  });
}

PIXEL_KERNEL cost_terms(Map<const float> disparity, Term term, Map<Floats<3>> nearby,
                        Map<Floats<2>> own, Map<Floats<2>> gains) {
  at_own_pixel(disparity, [&](int x, int y) {
    const auto cost = [&](float shift) {
      return feature_cost(term, x, y, disparity(x, y) + shift);
    };
    const float here = cost(0);
    nearby(x, y) = {here, cost(-1.5f), cost(1.5f)};
    own(x, y) = {here, disparity(x, y)};
    gains(x, y) = {cost(-4) - here, cost(4) - here};
  });
}

PIXEL_KERNEL roughness_terms(Map<const float> disparity, Map<const float> levels,
                             Map<Floats<2>> terms) {
  draw(terms, [&](int x, int y) {
    return Floats<2>{fminf(fabsf(disparity(x, y) - median_around<2>(disparity, x, y)), 2),
                     levels(x, y)};
  });
}

// How the slopes and the grey levels depart from their means.
PIXEL_KERNEL scatter_terms(Map<const Plane> planes, Map<const Plane> mean_planes,
                           Map<const float> levels, Map<const float> fine,
                           Map<const Floats<2>> roughness, Map<Floats<3>> terms) {
  draw(terms, [&](int x, int y) {
    const Plane own = planes(x, y), mean = mean_planes(x, y);
    return Floats<3>{fabsf(own.a - mean.a) + fabsf(own.b - mean.b),
                     fabsf(levels(x, y) - fine(x, y)), fabsf(levels(x, y) - roughness(x, y)[1])};
  });
}

// A guided filter of two terms, with the grey image as its guide. Box filters go between the three.
PIXEL_KERNEL guide_products(Map<const float> levels, Map<const Floats<2>> terms,
                            Map<Floats<6>> products) {
  draw(products, [&](int x, int y) {
    const float level = levels(x, y), p = terms(x, y)[0], q = terms(x, y)[1];
    return Floats<6>{level, level * level, p, level * p, q, level * q};
  });
}

PIXEL_KERNEL guide_lines(Map<const Floats<6>> means, float edge_power, Map<Floats<4>> lines) {
  draw(lines, [&](int x, int y) {
    const Floats<6> m = means(x, y);
    const float power = fmaxf(m[1] - m[0] * m[0], 0) + edge_power;
    const float p = (m[3] - m[0] * m[2]) / power, q = (m[5] - m[0] * m[4]) / power;
    return Floats<4>{p, m[2] - p * m[0], q, m[4] - q * m[0]};
  });
}

PIXEL_KERNEL guided_terms(Map<const float> levels, Map<const Floats<4>> lines,
                          Map<Floats<2>> terms) {
  draw(terms, [&](int x, int y) {
    const Floats<4> line = lines(x, y);
    return Floats<2>{line[0] * levels(x, y) + line[1], line[2] * levels(x, y) + line[3]};
  });
}

// From the filtered terms, in the order of the weights.
PIXEL_KERNEL gather_cues(Map<const float> disparity, Map<const float> levels,
                         Map<const float> lowest, Map<const Floats<2>> sureness,
                         Map<const Floats<2>> departures, Map<const Floats<3>> nearby,
                         Map<const Floats<2>> own, Map<const Floats<2>> gains,
                         Map<const Floats<2>> roughness, Map<const Floats<3>> scatter,
                         Map<Floats<15>> cues) {
  draw(cues, [&](int x, int y) {
    const Floats<3> costs = nearby(x, y), spreads = scatter(x, y);
    return Floats<kCues>{
        departures(x, y)[0],
        sureness(x, y)[0],
        sqrtf(sureness(x, y)[1]),
        departures(x, y)[1],
        own(x, y)[0],
        costs[0],
        tanhf((fminf(costs[1], costs[2]) - costs[0]) / (costs[0] + 0.05f)),
        tanhf(4 * fminf(gains(x, y)[0], gains(x, y)[1])),
        squashed(disparity(x, y) - lowest(x, y), 8),
        squashed(swing(levels, x, y, 1), 20) * squashed(swing(disparity, x, y, 1), 2),
        squashed(fabsf(own(x, y)[1] - disparity(x, y)), 1),
        squashed(roughness(x, y)[0], 0.03f),
        squashed(spreads[0], 0.05f),
        squashed(levels(x, y), 40),
        spreads[1] / (spreads[1] + spreads[2] + 0.1f)};
  });
}

PIXEL_KERNEL weigh_cues(Map<const Floats<15>> cues, const float* weights, float bias,
                        Ceilings ceilings, Map<const float> disparity, Map<const bool> valid,
                        Map<const bool> guessed, Map<const bool> present, Map<float> confidence) {
  draw(confidence, [&](int x, int y) {
    float odds = bias, most = 1;
    for (int i = 0; i < kCues; ++i) odds += weights[i] * cues(x, y)[i];
    if (!valid(x, y))
      most = swing(disparity, x, y, 4) > kDepthStep ? ceilings.at_an_edge : ceilings.filled;
    if (guessed(x, y)) most = ceilings.guessed;
    return is_present(present, x, y) ? most * (0.5f - 0.5f * tanhf(odds / 2)) : 0;
  });
}
