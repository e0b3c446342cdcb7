// Guided filtering of raw costs over a region (LE-GF).
//
// A box sum is cheap only across vectors, never along one. So the filter takes a thin band of rows
// at a time, whose scratch memory stays in the first-level cache, and holds it in three ways:
//
//   a vector is        its lanes are              used for
//   a strip of a row   kLanes pixels              vertical sums
//   a column           kBandRows rows x 4 sums    horizontal sums
//   a tile             kBandRows rows x 4 pixels  fitting the windows' models
#pragma once

#include "views.h"

namespace lestereo::LESTEREO_LEVEL {

constexpr int kBandRows = kLanes / 4;

class GuidedFilter {
 public:
  // `statistics` is what guide_statistics() wrote, in tiles.
  GuidedFilter(Image<const float> guide, const float* statistics, Rect image, int radius)
      : guide_(guide), statistics_(statistics), image_(image), radius_(radius) {}

  // `raw` covers `region` and twice the radius around it, as far as the image goes.
  void apply(const Patch& raw, const Rect& region, const Patch& out) {
    const Rect windows = region.grown(radius_, image_);
    const int first_band = windows.y0 / kBandRows * kBandRows;
    const int strips = whole_vectors(region.width()) / kLanes;
    const int rows = windows.y1 - first_band + kBandRows;
    Floats* const models = models_.vectors(std::size_t(rows) * strips * kSums);
    Floats* const carried = carried_.vectors(std::size_t(raw.rect.width() / kLanes + 1) * kSums);
    const Totals costs = totals(cost_totals_, raw.rect.x0, raw.rect.x1);
    const Totals fits = totals(model_totals_, windows.x0 / 4 * 4, windows.x1);

    start_columns(raw, first_band + radius_, carried);
    for (int band = first_band; band < windows.y1; band += kBandRows) {
      sum_costs(raw, band, carried, costs);
      costs.continue_to(windows.x1 + radius_);
      fit_windows(costs, windows, band, fits);
      fits.continue_to(region.x1 + radius_);
      sum_models(fits, region, rows, models + (band - first_band) * kSums);
    }
    for (int strip = 0; strip < strips; ++strip)
      evaluate(models + std::size_t(strip) * rows * kSums, first_band, windows, region, strip, out);
  }

 private:
  using Block = Floats[kSums][kBandRows];  // kLanes columns of a band, as strips or as tiles

  // Running totals of the columns x0..x1-1 of a band.
  struct Totals {
    Floats* data;
    int x0, x1;

    Floats* before(int x) const { return data + (x - x0); }
    // Windows are clipped at the border of the image.
    void continue_to(int x) const {
      if (x > x1) std::fill(before(x1 + 1), before(x + 1), *before(x1));
    }
  };

  Totals totals(Scratch& memory, int x0, int x1) const {
    const int margin = radius_ + kLanes;
    Floats* const data = memory.vectors(x1 - x0 + 2 * margin + 1) + margin;
    std::fill(data - radius_ - 3, data + 1, Floats{});
    return {data, x0, x1};
  }

  static LESTEREO_INLINE void add_row(Floats* sums, Floats cost, const float* colour,
                                      std::ptrdiff_t channel) {
    for (int c = 0; c < 3; ++c) sums[c] += cost * load(colour + c * channel);
    sums[3] += cost;
  }

  // The vertical sums of each strip, over the rows above `end`.
  void start_columns(const Patch raw, int end, Floats* carried) const {
    const Image<const float> guide = guide_;
    for (int x = raw.rect.x0; x < raw.rect.x1; x += kLanes, carried += kSums) {
      Floats sums[kSums] = {};
      for (int y = raw.rect.y0; y < std::min(end, raw.rect.y1); ++y)
        add_row(sums, load(raw.at(x, y)), guide.at(0, x, y), guide.channel_stride);
      std::copy_n(sums, kSums, carried);
    }
  }

  // Slides the vertical sums through the band, and totals them along it.
  void sum_costs(const Patch raw, int band, Floats* carried, const Totals out) const {
    const int entering = band + radius_, leaving = band - radius_ - 1;
    if (leaving >= raw.rect.y0 && entering + kBandRows <= raw.rect.y1)
      return sum_costs<true>(raw, entering, leaving, carried, out);
    sum_costs<false>(raw, entering, leaving, carried, out);
  }

  template <bool AllRowsExist>
  void sum_costs(const Patch raw, int entering, int leaving, Floats* carried,
                 const Totals out) const {
    const Image<const float> guide = guide_;
    const auto exists = [&](int y) {
      return AllRowsExist || (y >= raw.rect.y0 && y < raw.rect.y1);
    };
    Floats total{}, *to = out.data;
    for (int x = raw.rect.x0; x < raw.rect.x1; x += kLanes, carried += kSums) {
      Floats sums[kSums] = {carried[0], carried[1], carried[2], carried[3]};
      Block block;
#pragma GCC unroll 4
      for (int row = 0; row < kBandRows; ++row) {
        if (const int y = entering + row; exists(y))
          add_row(sums, load(raw.at(x, y)), guide.at(0, x, y), guide.channel_stride);
        if (const int y = leaving + row; exists(y))
          add_row(sums, -load(raw.at(x, y)), guide.at(0, x, y), guide.channel_stride);
        for (int c = 0; c < kSums; ++c) block[c][row] = sums[c];
      }
      for (int c = 0; c < kSums; ++c) carried[c] = sums[c];
#pragma GCC unroll 4
      for (int c = 0; c < kSums; ++c) transpose_quads(block[c]);
#pragma GCC unroll 4
      for (int tile = 0; tile < kBandRows; ++tile) {
        if (x + 4 * tile >= raw.rect.x1) break;
        Floats columns[] = {block[0][tile], block[1][tile], block[2][tile], block[3][tile]};
        transpose_within_quads(columns);
        for (const Floats column : columns) *++to = total += column;
      }
    }
  }

  // The window sums around four columns, as a tile for each sum. `totals` is at the first column.
  static LESTEREO_INLINE void window_sums(const Floats* totals, int radius, Floats* sums) {
    for (int i = 0; i < 4; ++i) sums[i] = totals[i + radius + 1] - totals[i - radius];
    transpose_within_quads(sums);
  }

  // Fits the band's windows, and totals their models along it.
  void fit_windows(const Totals costs, const Rect windows, int band, const Totals out) const {
    const std::ptrdiff_t tiles = (image_.x1 + 3) / 4;
    const float* constants =
        statistics_ + (band / kBandRows * tiles + out.x0 / 4) * kStatistics * kLanes;
    const int radius = radius_;
    // The first tile may begin with windows whose sums are incomplete, and whose models are wild.
    Ints wanted = (to_ints(ramp(0)) & 3) >= windows.x0 - out.x0;
    Floats total{}, *to = out.data;
    for (int x = out.x0; x < out.x1; x += 4, constants += kStatistics * kLanes) {
      Floats sums[kSums], statistics[kStatistics], models[kSums];
      window_sums(costs.before(x), radius, sums);
      if (x == out.x0)
        for (Floats& sum : sums) sum = wanted ? sum : Floats{};
      for (int i = 0; i < kStatistics; ++i) statistics[i] = load(constants + i * kLanes);
      fit_window(sums, statistics, models);
      transpose_within_quads(models);
      for (const Floats model : models) *++to = total += model;
    }
  }

  // Sums the band's models horizontally, into [strip][row][term].
  void sum_models(const Totals fits, const Rect region, int rows, Floats* models) const {
    const int radius = radius_;
    for (int x = region.x0; x < region.x1; x += kLanes, models += rows * kSums) {
      Block block;
#pragma GCC unroll 4
      for (int tile = 0; tile < kBandRows; ++tile) {
        Floats sums[kSums];
        window_sums(fits.before(x + 4 * tile), radius, sums);
        for (int c = 0; c < kSums; ++c) block[c][tile] = sums[c];
      }
#pragma GCC unroll 4
      for (int c = 0; c < kSums; ++c) {
        transpose_quads(block[c]);
        for (int row = 0; row < kBandRows; ++row) models[row * kSums + c] = block[c][row];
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
  Scratch carried_, cost_totals_, model_totals_, models_;
};

}  // namespace lestereo::LESTEREO_LEVEL
