// Guided filtering of raw costs over a region (LE-GF).
//
// A box sum is cheap only across vectors, never along one. So the filter sums down the columns
// with pixels of a row in the lanes, turns a band of kLanes rows on its side for both horizontal
// sums and the model fit between them, and turns it back for the last vertical sum.
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

class GuidedFilter {
 public:
  // `statistics` is what guide_statistics() wrote, in bands of kLanes rows.
  GuidedFilter(Image<const float> guide, const float* statistics, Rect image, int radius)
      : guide_(guide), statistics_(statistics), image_(image), radius_(radius) {}

  // `raw` covers `region` and twice the radius around it, as far as the image goes.
  void apply(const Patch& raw, const Rect& region, const Patch& out) {
    const Rect windows = region.grown(radius_, image_);
    const int first_band = windows.y0 / kLanes * kLanes;
    const int strips = whole_vectors(region.width()) / kLanes;
    const int rows = whole_vectors(windows.y1 - first_band);
    Floats* models = models_.vectors(std::size_t(rows) * strips * kSums);

    for (int band = first_band; band < windows.y1; band += kLanes) {
      const int top = std::max(band, windows.y0), bottom = std::min(band + kLanes, windows.y1);
      const Floats* totals =
          fit_windows(sum_costs(raw, top, bottom, top == windows.y0), raw.rect, windows, band);
      sum_models(totals, windows, region, top - band, bottom - band, rows,
                 models + (band - first_band) * kSums);
    }
    for (int strip = 0; strip < strips; ++strip)
      evaluate(models + std::size_t(strip) * rows * kSums, first_band, windows, region, strip, out);
  }

 private:
  static constexpr int kBlock = kLanes * kSums;  // vectors in one strip of a band

  // Window sums for rows top..bottom-1 of a band, turned on their side. Entry [i][sum] of the
  // result totals the vertical sums of the first i columns.
  const Floats* sum_costs(const Patch raw, int top, int bottom, bool first) {
    const int width = raw.rect.width();
    Floats* const totals = column_totals_.vectors(std::size_t(width + 4) * kSums);
    Floats* carried = carried_.vectors(std::size_t(width / kLanes + 1) * kSums);
    Floats* const block = block_.vectors(kBlock);
    Floats running[kSums] = {};
    Floats* to = totals;
    for (int c = 0; c < kSums; ++c) *to++ = Floats{};
    for (int start = 0; start < width; start += kLanes, carried += kSums) {
      sum_columns(raw, raw.rect.x0 + start, top, bottom, first, carried, block);
      for (int i = 0; i < std::min(kLanes, width - start); i += 4, to += 4 * kSums) {
#pragma GCC unroll 4
        for (int c = 0; c < kSums; ++c) {
          Floats columns[4];
          load_columns(reinterpret_cast<const float*>(block + c) + i, kSums * kLanes, columns);
          for (int k = 0; k < 4; ++k) to[k * kSums + c] = running[c] += columns[k];
        }
      }
    }
    return totals;
  }

  // Vertical window sums of one strip of the band, as [row][sum]. `carried` links the bands.
  LESTEREO_INLINE void sum_columns(const Patch& raw, int x, int top, int bottom, bool first,
                                   Floats* carried, Floats* block) const {
    const std::ptrdiff_t channel = guide_.channel_stride, guide_row = guide_.row_stride,
                         raw_row = raw.stride;
    Floats running[kSums];
    for (int c = 0; c < kSums; ++c) running[c] = first ? Floats{} : carried[c];
    const auto add = [&](Floats cost, const float* colour) {
      for (int c = 0; c < 3; ++c) running[c] += cost * load(colour + c * channel);
      running[3] += cost;
    };
    const int adding = raw.rect.y1 - radius_, dropping = raw.rect.y0 + radius_ + 1;
    int y = first ? raw.rect.y0 - radius_ : top;
    const float *cost = raw.at(x, y + radius_), *colour = guide_.at(0, x, y + radius_);
    const std::ptrdiff_t old_cost = -(2 * radius_ + 1) * raw_row,
                         old_colour = -(2 * radius_ + 1) * guide_row;
    for (; y < std::min(top, adding); ++y, cost += raw_row, colour += guide_row)
      add(load(cost), colour);
    cost += (top - y) * raw_row, colour += (top - y) * guide_row;
    Floats* to = block + top % kLanes * kSums;
    for (y = top; y < bottom; ++y, cost += raw_row, colour += guide_row) {
      if (y < adding) add(load(cost), colour);
      if (y >= dropping) add(-load(cost + old_cost), colour + old_colour);
      for (int c = 0; c < kSums; ++c) *to++ = running[c];
    }
    for (int c = 0; c < kSums; ++c) carried[c] = running[c];
  }

  // Fits each window of the band. Entry [i][term] of the result totals the first i models.
  const Floats* fit_windows(const Floats* column_totals, const Rect raw, const Rect windows,
                            int band) {
    Floats* const totals = model_totals_.vectors(std::size_t(windows.width() + 1) * kSums);
    const float* constants =
        statistics_ +
        (std::ptrdiff_t(band / kLanes) * image_.x1 + windows.x0) * kStatistics * kLanes;
    const int radius = radius_;
    Floats running[kSums] = {};
    Floats* to = totals;
    for (int c = 0; c < kSums; ++c) *to++ = Floats{};
    for (int x = windows.x0; x < windows.x1; ++x, constants += kStatistics * kLanes) {
      const Floats* before = column_totals + std::max(x - radius - raw.x0, 0) * kSums;
      const Floats* through = column_totals + (std::min(x + radius + 1, raw.x1) - raw.x0) * kSums;
      Floats sums[kSums], statistics[kStatistics], model[kSums];
      for (int c = 0; c < kSums; ++c) sums[c] = through[c] - before[c];
      for (int i = 0; i < kStatistics; ++i) statistics[i] = load(constants + i * kLanes);
      fit_window(sums, statistics, model);
      for (int c = 0; c < kSums; ++c) *to++ = running[c] += model[c];
    }
    return totals;
  }

  // Sums the models horizontally and turns the band upright again, into [strip][row][term].
  void sum_models(const Floats* totals, const Rect windows, const Rect region, int top, int bottom,
                  int rows, Floats* models) {
    const int radius = radius_;
    Floats sums[kBlock];
    for (int start = region.x0; start < region.x1; start += kLanes, models += rows * kSums) {
      for (int lane = 0; lane < kLanes; ++lane) {
        const int x = std::min(start + lane, region.x1 - 1);
        const Floats* before = totals + std::max(x - radius - windows.x0, 0) * kSums;
        const Floats* through =
            totals + (std::min(x + radius + 1, windows.x1) - windows.x0) * kSums;
        for (int c = 0; c < kSums; ++c) sums[lane * kSums + c] = through[c] - before[c];
      }
      for (int row = top & ~3; row < bottom; row += 4) {
#pragma GCC unroll 4
        for (int c = 0; c < kSums; ++c) {
          Floats upright[4];
          load_columns(reinterpret_cast<const float*>(sums + c) + row, kSums * kLanes, upright);
          for (int k = 0; k < 4; ++k) models[(row + k) * kSums + c] = upright[k];
        }
      }
    }
  }

  // Averages one strip's models vertically and applies them to the guide.
  void evaluate(const Floats* models, int first_row, const Rect windows, const Rect region,
                int strip, const Patch out) const {
    const int x = region.x0 + strip * kLanes, radius = radius_;
    const Image<const float> guide = guide_;
    const Floats column = min(ramp(x), splat(float(image_.x1 - 1)));
    const Floats share = 1 / (min(column + float(radius + 1), splat(float(image_.x1))) -
                              max(column - float(radius), Floats{}));
    Floats running[kSums] = {};
    const auto row = [&](int y) { return models + (y - first_row) * kSums; };
    for (int y = windows.y0; y < std::min(region.y0 + radius, windows.y1); ++y)
      for (int c = 0; c < kSums; ++c) running[c] += row(y)[c];
    for (int y = region.y0; y < region.y1; ++y) {
      if (y + radius < windows.y1)
        for (int c = 0; c < kSums; ++c) running[c] += row(y + radius)[c];
      if (y - radius > windows.y0)
        for (int c = 0; c < kSums; ++c) running[c] -= row(y - radius - 1)[c];
      const Floats total = apply_model(running, load(guide.at(0, x, y)), load(guide.at(1, x, y)),
                                       load(guide.at(2, x, y)));
      store(out.at(x, y), total * share * (1.f / window_length(y, radius, image_.y1)));
    }
  }

  Image<const float> guide_;
  const float* statistics_;
  Rect image_;
  int radius_;
  Scratch carried_, block_, column_totals_, model_totals_, models_;
};

}  // namespace lestereo::LESTEREO_LEVEL
