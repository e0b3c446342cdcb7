// The vote among three matches of one pair.
#include "../common/map.h"

using namespace lestereo;

// Each pixel takes the plane with the median disparity, moved to the mean of the disparities near
// it, whose small errors are partly independent. Where the three are further apart than the
// tolerance, the pixel is not `agreed`, and gets little weight in the median that follows.
PIXEL_KERNEL(vote, Map<const Plane> first, Map<const Plane> second, Map<const Plane> third,
             Map<const float> first_lr_error, Map<const bool> first_valid, float tolerance,
             Map<Plane> planes, Map<float> weights, Map<bool> agreed, Map<float> lr_error,
             Map<bool> valid) {
  constexpr float kNear =
      0.4f;  // disparities further apart are rivals, and their mean suits neither
  constexpr float kDisputedWeight = 0.05f;
  for_each_pixel(planes, [&](int x, int y) {
    const float p = disparity_at(first, x, y), q = disparity_at(second, x, y),
                r = disparity_at(third, x, y);
    const float low = lesser(lesser(p, q), r), high = greater(greater(p, q), r);
    const float median = greater(lesser(p, q), lesser(greater(p, q), r));
    const bool takes_low = median - low < kNear, takes_high = high - median < kNear;
    Plane plane = median == p ? first(x, y) : median == q ? second(x, y) : third(x, y);
    plane.c +=
        (takes_low * (low - median) + takes_high * (high - median)) / (1 + takes_low + takes_high);
    const bool agrees = high - low <= tolerance;
    planes(x, y) = plane, weights(x, y) = agrees ? 1 : kDisputedWeight, agreed(x, y) = agrees;
    lr_error(x, y) = greater(first_lr_error(x, y), high - low);
    valid(x, y) = first_valid(x, y) && agrees;
  });
}
