// The cues that a disparity is right or wrong, and the small network that weighs them.
#include "../common/cost.h"

using namespace lestereo;

constexpr int kCues = 16, kUnits = 8;

// Adds one scale's cues to the hidden units' inputs. Those of the coarser scales are in `above`,
// which is interpolated; at the coarsest scale there is none. `weights` is [cue][unit].
LESTEREO_FORMULA Floats<kUnits> hidden_inputs(const Map<const Floats<kCues>>& cues,
                                              const float* weights,
                                              const Map<const Floats<kUnits>>& above, int x,
                                              int y) {
  Floats<kUnits> sums{};
  if (above) {
    const float u = (x + 0.5f) * above.width / cues.width + 0.5f;
    const float v = (y + 0.5f) * above.height / cues.height + 0.5f;
    repeat<4>([&](int i) {
      const float weight = fabsf(1 - i % 2 - (u - int(u))) * fabsf(1 - i / 2 - (v - int(v)));
      const Floats<kUnits>& corner = above.nearest(int(u) - 1 + i % 2, int(v) - 1 + i / 2);
      for (int unit = 0; unit < kUnits; ++unit) sums.values[unit] += weight * corner[unit];
    });
  }
  repeat<kCues>([&](int cue) {
    for (int unit = 0; unit < kUnits; ++unit)
      sums.values[unit] += cues(x, y)[cue] * weights[cue * kUnits + unit];
  });
  return sums;
}

// One pixel of each 2 x 2 gives the cues, each of which spans about 0 to 1.
// lestereo_gpu/stages/confidence.py names them. The SGM maps may be of any size.
PIXEL_KERNEL(measure_cues, Cost cost, Map<const Plane> planes, Map<const float> disparity,
             Map<const float> lr_error, Map<const bool> valid, Map<const float> grey,
             Map<const float> sgm_disparity, Map<const float> uniqueness, Map<Floats<16>> cues) {
  set_pixels(cues, [&](int u, int v) {
    const int x = lesser(2 * u + v % 2, grey.width - 1), y = 2 * v;
    const float own = disparity(x, y), here = cost.from_features(x, y, own);
    const float behind = cost.from_features(x, y, own - 1.25f) - here;
    const float before = cost.from_features(x, y, own + 1.25f) - here;
    const float unique = uniqueness.under(grey, x, y);
    const float sgm_error = fabsf(sgm_disparity.under(grey, x, y) - own);
    const auto off_plane = [&](int dx, int dy) {
      const int column = clamped(x + dx, 0, grey.width - 1),
                row = clamped(y + dy, 0, grey.height - 1);
      return disparity(column, row) - planes(x, y).at(float(column), float(row));
    };
    const float bend = fabsf(off_plane(-3, 0)) + fabsf(off_plane(3, 0)) + fabsf(off_plane(0, -3)) +
                       fabsf(off_plane(0, 3));
    const float furthest = lesser(lesser(off_plane(-24, 0), off_plane(24, 0)),
                                  lesser(off_plane(0, -24), off_plane(0, 24)));
    const float dx = grey.nearest(x + 1, y) - grey.nearest(x - 1, y);
    const float dy = grey.nearest(x, y + 1) - grey.nearest(x, y - 1);
    return Floats<kCues>{
        squash(lesser(lr_error(x, y), 9.f), 0.3f),
        float(valid(x, y)),
        sgm_error < 1 ? unique : 0,
        squash(sgm_error, 1),
        here,
        lesser(behind, before),
        (behind + before) / 2,
        squash(bend, 1),
        squash(greater(-furthest, 0.f), 6),
        squash(fabsf(dx), 6),
        squash(fabsf(dy), 6),
        squash(grey(x, y), 40),
        squash(fabsf(2 * grey(x, y) - grey.nearest(x - 1, y) - grey.nearest(x + 1, y)), 3),
        squash(fabsf(own), 60),
        squash(fabsf(planes(x, y).a), 0.1f),
        squash(fabsf(planes(x, y).b), 0.2f)};
  });
}

PIXEL_KERNEL(halve_cues, Map<const Floats<16>> fine, Map<Floats<16>> coarse) {
  set_pixels(coarse, [&](int x, int y) {
    Floats<kCues> mean{};
    repeat<4>([&](int i) {
      const Floats<kCues>& part = fine.nearest(2 * x + i % 2, 2 * y + i / 2);
      for (int cue = 0; cue < kCues; ++cue) mean.values[cue] += 0.25f * part[cue];
    });
    return mean;
  });
}

PIXEL_KERNEL(weigh_cues, Map<const Floats<16>> cues, const float* weights,
             Map<const Floats<8>> above, Map<Floats<8>> inputs) {
  set_pixels(inputs, [&](int x, int y) { return hidden_inputs(cues, weights, above, x, y); });
}

// The finest scale, and the network's output: the chance that the disparity is right.
PIXEL_KERNEL(judge_cues, Map<const Floats<16>> cues, const float* weights,
             Map<const Floats<8>> above, Floats<8> biases, Floats<8> output, float bias,
             Map<float> chances) {
  set_pixels(chances, [&](int x, int y) {
    Floats<kUnits> inputs = hidden_inputs(cues, weights, above, x, y);
    float odds = bias;  // the log-odds of an error
    repeat<kUnits>(
        [&](int unit) { odds += output[unit] * greater(inputs[unit] + biases[unit], 0.f); });
    const float smaller = squash(decay(fabsf(odds)), 1);
    return odds > 0 ? smaller : 1 - smaller;
  });
}

// `ceilings` are those of a pixel that is filled or on a depth edge, that is filled near a depth
// edge, and that is guessed. Under a ceiling, pixels keep their order.
PIXEL_KERNEL(cap_confidence, Map<const float> chances, Floats<3> ceilings,
             Map<const float> disparity, Map<const bool> valid, Map<const bool> guessed,
             Map<const bool> mask, Map<float> confidence) {
  set_pixels<1>(confidence, [&](auto x, int y) {
    const float chance = chances(x / 2, y / 2);
    Floats<2> ends = extremes_around<1>(disparity, x, y);
    if (valid(x, y)) return (ends[1] - ends[0] > kDepthStep ? ceilings[0] : 1) * chance;
    if (!is_present(mask, x, y)) return 0.f;
    if (guessed(x, y)) return ceilings[2] * chance;
    float swing = 0;
    repeat<8>([&](int k) {
      swing = greater(swing, fabsf(disparity.nearest(int(x) + 4 * step_x(k), y + 4 * step_y(k)) -
                                   disparity(x, y)));
    });
    return (swing > kDepthStep ? ceilings[1] : ceilings[0]) * chance;
  });
}
