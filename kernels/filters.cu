// The image primitives of the CUDA device. The CPU has OpenCV's, and its own weighted median.
#include "device/median.cuh"

using namespace lestereo;

// One pass of a box filter, for any number of channels: they count as columns here.
PIXEL_KERNEL(box_filter_pass, Map<const float> values, int channels, int radius, int down,
             Map<float> means) {
  set_pixels(means, [&](int x, int y) {
    const int at = down ? y : x / channels, size = down ? values.height : values.width / channels;
    const int step = down ? values.width : channels;
    const float* const line = &values(x, y) - at * step;
    float total = 0;
    if (at >= radius && at + radius < size) {
#pragma unroll 4
      for (int i = at - radius; i <= at + radius; ++i) total += line[i * step];
    } else {
      for (int i = at - radius; i <= at + radius; ++i) total += line[mirrored(i, size) * step];
    }
    return total / (2 * radius + 1);
  });
}

// The mean over the part of `values` that each pixel covers. Channels count as columns here.
PIXEL_KERNEL(resize_area, Map<const float> values, int channels, Map<float> means) {
  const int from_width = values.width / channels, to_width = means.width / channels;
  set_pixels(means, [&](int column, int y) {
    const int x = column / channels, channel = column - x * channels;
    const auto value = [&](int u, int v) { return values(u * channels + channel, v); };
    // The bounds are in units that both sizes divide, so that the overlaps are exact.
    const int left = x * from_width, right = left + from_width;
    const int top = y * values.height, bottom = top + values.height;
    // Summing about the first value keeps a flat area flat to the last bit.
    const float first = value(left / to_width, top / means.height);
    float total = 0;
    for (int v = top / means.height; v * means.height < bottom; ++v) {
      const int down = min(bottom, (v + 1) * means.height) - max(top, v * means.height);
      for (int u = left / to_width; u * to_width < right; ++u) {
        const int across = min(right, (u + 1) * to_width) - max(left, u * to_width);
        total += float(across) * float(down) * (value(u, v) - first);
      }
    }
    return first + total / (float(from_width) * float(values.height));
  });
}

// The nearest pixel of an image of any type, of which a pixel's bytes count as columns.
PIXEL_KERNEL(resize_nearest, Map<const Byte> values, int bytes, Map<Byte> resized) {
  const Map<const Byte> from{nullptr, values.width / bytes, values.height};
  const Map<Byte> to{nullptr, resized.width / bytes, resized.height};
  for_each_pixel(to, [&](int x, int y) {
    const int u = (2u * x + 1) * from.width / (2u * to.width);
    const int v = (2u * y + 1) * from.height / (2u * to.height);
    for (int i = 0; i < bytes; ++i) resized(x * bytes + i, y) = values(u * bytes + i, v);
  });
}

// The colour-weighted median of the planes around each pixel that is not `kept`, for the rows from
// `top` on. A warp takes those among its 32 pixels in turn, so that no lane idles.
PIXEL_KERNEL(weighted_median, Map<const Plane> planes, Map<const float> weights,
             Map<const Colour> colours, Map<const bool> kept, int radius, float falloff, int top,
             Map<Plane> filtered) {
  const int2 place = own_pixel();
  const int lane = threadIdx.x % kWarp, y = top + place.y;
  const bool inside = filtered.holds(place.x, y);
  int source = y * planes.width + place.x;
  for (unsigned open = __ballot_sync(kAllLanes, inside && !kept(place.x, y)); open;) {
    const int turn = kWarp - 1 - __clz(open), x = place.x - lane + turn;
    const Rect window = Rect{x, y, x + 1, y + 1}.grown(radius, {0, 0, planes.width, planes.height});
    const auto pixel = [&](int i) {
      return (window.y0 + i / window.width()) * planes.width + window.x0 + i % window.width();
    };
    const Colour colour = colours(x, y);
    const int median =
        warp_median(window.width() * window.height(), disparity_at(planes, x, y), [&](int i) {
          const int at = pixel(i);
          const Plane plane = planes.data[at];
          const float weight = decay(lesser(falloff * colour.distance(colours.data[at]), 40.f));
          return Vote{fmaf(plane.a, float(x), fmaf(plane.b, float(y), plane.c)),
                      weights ? weight * weights.data[at] : weight};
        });
    if (lane == turn && median >= 0) source = pixel(median);
    open ^= 1u << turn;
  }
  if (inside) filtered(place.x, y) = planes.data[source];
}
