// The features that the raw costs compare. lestereo_gpu/stages/costs.py says what each is for.
#include "../common/cost.h"

using namespace lestereo;

// Rounds two features, which are in fixed point already, and packs them into one word.
LESTEREO_FORMULA unsigned pack_features(float first, float second) {
  const auto stored = [](float value) {
    constexpr float kLargest = kFeatureOffset - 1;
    return unsigned(int(clamped(value, -kLargest, kLargest) + (kFeatureOffset + 0.5f)));
  };
  return stored(first) | stored(second) << 16;
}

// The paper's features: the colour, and the horizontal gradient of the grey image.
PIXEL_KERNEL(colour_features, Map<const Colour> colours, Map<const float> grey, float steps,
             Map<Features> features) {
  set_pixels<1>(features, [&](auto x, int y) {
    auto [r, g, b] = steps * (colours(x, y) + Colour{-127.5f, -127.5f, -127.5f});
    const float dx = (grey.nearest(x + 1, y) - grey.nearest(x - 1, y)) / 2;
    return Features{pack_features(r, g), pack_features(b, steps * dx)};
  });
}

// `scales` turn the four features into fixed point.
PIXEL_KERNEL(robust_features, Map<const float> grey, Floats<4> scales, Map<Features> features) {
  constexpr float kNoisePower = 4;  // in squared grey levels
  constexpr float kRankStep = 3;    // the difference in grey levels that counts fully in the rank
  set_pixels<3>(features, [&](auto x, int y) {
    const auto at = [&](int dx, int dy) { return grey.nearest(x + dx, y + dy); };
    const auto across = [&](int dx, int dy) { return at(dx + 1, dy) - at(dx - 1, dy); };
    const auto down = [&](int dx, int dy) { return at(dx, dy + 1) - at(dx, dy - 1); };
    const auto binomial = [](int i) { return i ? 0.25f : 0.5f; };
    float power = 0, rank = 0, smooth = 0;
    repeat<9>([&](int i) {
      const int dx = i % 3 - 1, dy = i / 3 - 1;
      power += binomial(dx) * binomial(dy) *
               (across(dx, dy) * across(dx, dy) + down(dx, dy) * down(dx, dy));
    });
    repeat<25>([&](int i) {
      rank += clamped(at(0, 0) - at(i % 5 - 2, i / 5 - 2), -kRankStep, kRankStep);
    });
    repeat<3>([&](int row) {
      const int dy = row - 1;
      const auto apart = [&](int dx) { return at(dx, dy) - at(-dx, dy); };
      smooth += binomial(dy) * (5 * apart(1) + 4 * apart(2) + apart(3)) / 32;
    });
    const float contrast = 1 / sqrtf(power + 4 * kNoisePower);  // both are of twice the gradient
    return Features{
        pack_features(scales[0] * across(0, 0) * contrast, scales[1] * down(0, 0) * contrast),
        pack_features(scales[2] / (24 * kRankStep) * rank, scales[3] * smooth)};
  });
}

// In place. A missing pixel gets features that nothing comes near, so it costs the cap on every
// plane and has no say. `sign` differs between the views, so that two missing pixels do not match.
PIXEL_KERNEL(mask_features, Map<const bool> mask, int sign, Map<Features> features) {
  const float far = float(sign * kFeatureOffset);
  for_each_pixel(features, [&](int x, int y) {
    if (!mask(x, y)) features(x, y) = {pack_features(far, -far), pack_features(far, far)};
  });
}
