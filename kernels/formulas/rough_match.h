// The rough match's penalties, and what it makes of a pixel's costs.
#ifndef LESTEREO_ROUGH_MATCH_H
#define LESTEREO_ROUGH_MATCH_H

#include "basics.h"

namespace lestereo {

// Costs run to 48, and chance gives 24. Any lower than this, and a noisy true match loses to one
// out of view.
[[maybe_unused]] constexpr short kOutOfView = 20;

struct Penalties {
  int step, jump;            // for a change of one disparity, and of more
  int step_edge, jump_edge;  // the grey differences that halve them; 0 for none
};

struct Penalty {
  int step, jump;
};

// Between two pixels of these grey levels.
LESTEREO_FORMULA Penalty penalty_across(const Penalties& penalties, float here, float there) {
  const int contrast = lesser(int(fabsf(here - there)), 255);
  const auto softened = [&](int penalty, int edge) {
    const int scale = greater(edge, 1);
    return int(float(penalty) * scale / (scale + contrast * (edge > 0)));
  };
  const int step = softened(penalties.step, penalties.step_edge);
  return {step, greater(softened(penalties.jump, penalties.jump_edge), step)};
}

// Where the V through three costs has its tip, from the middle one.
LESTEREO_FORMULA float tip(int before, int best, int after) {
  return (before - after) / (2.f * greater(greater(before, after) - best, 1));
}

// By what share the best other surface is worse.
LESTEREO_FORMULA float lead(int best, int rival) { return 1 - (best + 1.f) / (rival + 1.f); }

}  // namespace lestereo

#endif
