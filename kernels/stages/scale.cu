// Brings planes from one image size to another.
#include "../common/map.h"

using namespace lestereo;

// Each pixel takes the plane under it, with coordinates and disparities in its own image's pixels.
PIXEL_KERNEL(resize_planes, Map<const Plane> source, Map<Plane> planes) {
  const float across = float(source.width) / planes.width;
  const float down = float(source.height) / planes.height;
  set_pixels(planes, [&](int x, int y) {
    // The centre of pixel x lies at (x + 0.5) * across - 0.5 in the source.
    Plane plane = source.under(planes, x, y);
    const float corner = plane.at((across - 1) / 2, (down - 1) / 2);
    return Plane{plane.a, plane.b * down / across, corner / across};
  });
}

// Missing pixels become invalid, in place.
PIXEL_KERNEL(mask_valid, Map<const bool> mask, Map<bool> valid) {
  set_pixels(valid, [&](int x, int y) { return bool(valid(x, y) & mask(x, y)); });
}

// A map of another size, with its values multiplied. Missing pixels get zero.
PIXEL_KERNEL(resize_values, Map<const float> source, float factor, Map<const bool> mask,
             Map<float> values) {
  set_pixels(values, [&](int x, int y) {
    return is_present(mask, x, y) ? factor * source.under(values, x, y) : 0;
  });
}
