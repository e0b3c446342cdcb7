// Whether the images bear a disparity map out. The box filter runs between the kernels.
#include "../common/cost.h"

using namespace lestereo;

// The right image at each pixel's match, and 1 where the pixel is valid.
PIXEL_KERNEL(warp_to_left, Map<const float> right, Map<const float> disparity,
             Map<const bool> valid, Map<Floats<2>> warped) {
  set_pixels(warped, [&](int x, int y) {
    const float match = x - disparity(x, y), whole = floorf(match);
    const float before = right.nearest(int(whole), y), after = right.nearest(int(whole) + 1, y);
    return Floats<2>{before + (match - whole) * (after - before), float(valid(x, y))};
  });
}

// On reduced copies: the moments of both views' gradients along the rows, which alone tell a
// disparity. Only valid pixels count, so that an occlusion does not drown the detail beside it.
PIXEL_KERNEL(gradient_moments, Map<const float> left, Map<const Floats<2>> warped,
             Map<Floats<6>> moments) {
  set_pixels<1>(moments, [&](auto x, int y) {
    Floats<2> before = warped.nearest(x - 1, y), after = warped.nearest(x + 1, y);
    const float w = lesser(lesser(before[1], after[1]), warped(x, y)[1]);
    const float a = (left.nearest(x + 1, y) - left.nearest(x - 1, y)) / 2;
    const float b = (after[0] - before[0]) / 2;
    return Floats<6>{w, w * a, w * b, w * a * a, w * b * b, w * a * b};
  });
}

PIXEL_KERNEL(gradient_ncc, Map<const Floats<6>> means, Map<float> support) {
  constexpr float kBanding = 0.07f;  // the squared gradient that rounding leaves in a smooth sky
  constexpr float kMinValid = 0.4f;  // of a window, since a few pixels can agree by chance
  set_pixels(support, [&](int x, int y) {
    Floats<6> mean = means(x, y);
    const float valid = greater(mean[0], 1e-3f), scale = 1 / valid;
    const float a = scale * mean[1], b = scale * mean[2];
    const float powers =
        (fabsf(scale * mean[3] - a * a) + kBanding) * (fabsf(scale * mean[4] - b * b) + kBanding);
    return (scale * mean[5] - a * b) / sqrtf(powers) * lesser(valid / kMinValid, 1.f);
  });
}

// With a user's volume: by how much each pixel's cost lies below that of four rival disparities.
PIXEL_KERNEL(volume_leads, Cost cost, Map<const float> disparity, Map<float> leads) {
  set_pixels(leads, [&](int x, int y) {
    const auto at = [&](int layer) { return lesser(cost.entry(layer, x, y), cost.volume_cap); };
    const int own = clamped(int(rintf(disparity(x, y))) - cost.first, 0, cost.layers - 1);
    float rivals = 0;
    for (int fifth = 1; fifth < 5; ++fifth)
      rivals += at((own + cost.layers * fifth / 5) % cost.layers) / 4;
    return (rivals - at(own)) / cost.volume_cap;
  });
}

PIXEL_KERNEL(lead_moments, Map<const float> leads, Map<Floats<2>> moments) {
  set_pixels(moments,
             [&](int x, int y) { return Floats<2>{leads(x, y), leads(x, y) * leads(x, y)}; });
}

// Near 1 where the lead is steady over the window, and near 0 where it is noise.
PIXEL_KERNEL(lead_steadiness, Map<const Floats<2>> means, Map<float> support) {
  set_pixels(support,
             [&](int x, int y) { return means(x, y)[0] / sqrtf(fabsf(means(x, y)[1]) + 1e-6f); });
}

PIXEL_KERNEL(drop_guesses, Map<const bool> valid, Map<const bool> guessed, Map<bool> still_valid) {
  set_pixels(still_valid, [&](int x, int y) { return bool(valid(x, y) & !guessed(x, y)); });
}
