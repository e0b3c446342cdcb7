// Whether the images bear a disparity map out: the twin of `shared_detail` in
// lestereo_gpu/model/support.py.
#include "device/map.cuh"

using namespace lestereo;

// On the reduced copy: the left image, the right one at the matches, and the share that is valid.
PIXEL_KERNEL reduce_matches(Map<const float> left, Map<const float> right,
                            Map<const float> disparity, Map<const bool> valid, Map<float> own,
                            Map<float> other, Map<float> share) {
  const auto matched = [&](int x, int y) {
    const float match = x - disparity(x, y), before = right.nearest(int(floorf(match)), y);
    return before + (match - floorf(match)) * (right.nearest(int(floorf(match)) + 1, y) - before);
  };
  at_own_pixel(own, [&](int x, int y) {
    own(x, y) = area_mean(left, own, x, y, left);
    other(x, y) = area_mean(left, own, x, y, matched);
    share(x, y) = area_mean(left, own, x, y, valid);
  });
}

PIXEL_KERNEL detail_products(Map<const float> own, Map<const float> other, Map<const float> share,
                             Map<Floats<6>> products) {
  draw(products, [&](int x, int y) {
    const float w = fminf(fminf(share.nearest(x - 1, y), share(x, y)), share.nearest(x + 1, y));
    const float a = gradient(own, x, y)[0], b = gradient(other, x, y)[0];
    return Floats<6>{w, w * a, w * b, w * a * a, w * b * b, w * a * b};
  });
}

PIXEL_KERNEL correlate_detail(Map<const Floats<6>> means, float banding, float least_valid,
                              Map<float> support) {
  draw(support, [&](int x, int y) {
    const Floats<6> mean = means(x, y);
    const float share = fmaxf(mean[0], 1e-3f), a = mean[1] / share, b = mean[2] / share;
    const float powers =
        (fabsf(mean[3] / share - a * a) + banding) * (fabsf(mean[4] / share - b * b) + banding);
    return (mean[5] / share - a * b) * rsqrtf(powers) * fminf(share / least_valid, 1);
  });
}

// `blank` and `ambiguous` are reduced.
PIXEL_KERNEL drop_guesses(Map<const bool> valid, Map<const bool> blank, Map<const bool> ambiguous,
                          Map<bool> still_valid, Map<bool> guessed) {
  at_own_pixel(valid, [&](int x, int y) {
    guessed(x, y) = blank.under(valid, x, y) || (ambiguous && ambiguous.under(valid, x, y));
    still_valid(x, y) = valid(x, y) && !guessed(x, y);
  });
}
