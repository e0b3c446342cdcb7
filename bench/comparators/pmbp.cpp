// PatchMatch belief propagation (Besse et al. 2012): min-sum messages between four neighbours,
// over a few planes a pixel that PatchMatch keeps improving.
#include "field.h"

namespace lestereo::LESTEREO_ISA {
namespace {

struct Particle {
  Plane plane;
  float cost;        // the data term
  float towards[4];  // its disbelief without that neighbour's own message, less the least of those
};

struct Candidate {
  Plane plane;
  float cost, messages[4], disbelief;
};

class Pass {
 public:
  Pass(const Arrays& arrays, Particle* particles, int count, uint64_t key)
      : field_(arrays), particles_(particles), count_(count), key_(key) {}

  void scatter() {
    for_each_pixel(field_.image, [&](int x, int y) {
      Random random(key_, x, y, 0);
      for (int i = 0; i < count_; ++i)
        at(x, y)[i].plane = field_.random_plane({x, y, x + 1, y + 1}, random);
    });
  }

  void weigh() {
    for_each_pixel(field_.image, [&](int x, int y) {
      field_.look_at(x, y);
      for (Particle* one = at(x, y); one < at(x, y) + count_; ++one)
        *one = {one->plane, field_.pixel_cost(one->plane), {}};
      field_.assign(x, y, at(x, y)->plane, at(x, y)->cost);
    });
  }

  void run(bool backwards, bool resamples) {
    const Rect image = field_.image;
    for_each_pixel(image, [&](int u, int v) {
      const int x = backwards ? image.x1 - 1 - u : u, y = backwards ? image.y1 - 1 - v : v;
      best_.clear();
      for (int i = 0; i < count_; ++i) offer(x, y, at(x, y)[i].plane, at(x, y)[i].cost);
      if (resamples) resample(x, y, backwards);
      keep(x, y);
    });
  }

 private:
  Particle* at(int x, int y) const {
    return particles_ + (std::size_t(y) * field_.image.x1 + x) * count_;
  }

  // From neighbour k. It is defined for any plane, which is what lets particles move.
  float message(int x, int y, int k, const Plane& plane) const {
    if (!field_.holds(x + step_x(k), y + step_y(k))) return 0;
    const Particle* const theirs = at(x + step_x(k), y + step_y(k));
    float least = kRefused;
    for (int i = 0; i < count_; ++i)
      least = std::min(
          least, field_.pair_cost(x, y, k, plane, theirs[i].plane) + theirs[i].towards[k ^ 1]);
    return least;
  }

  // `best_` stays sorted, and no longer than a pixel's particles.
  void offer(int x, int y, const Plane& plane, float cost) {
    Candidate next{plane, cost, {}, cost};
    for (int k = 0; k < 4; ++k) next.disbelief += next.messages[k] = message(x, y, k, plane);
    const auto worse = [&](const Candidate& one) { return one.disbelief > next.disbelief; };
    best_.insert(std::find_if(best_.begin(), best_.end(), worse), next);
    if (int(best_.size()) > count_) best_.pop_back();
  }

  void resample(int x, int y, bool backwards) {
    const auto attempt = [&](const Plane& plane) {
      const auto same = [&](const Candidate& one) { return one.plane == plane; };
      if (field_.allows(plane, x, y) && std::none_of(best_.begin(), best_.end(), same))
        offer(x, y, plane, field_.pixel_cost(plane));
    };
    field_.look_at(x, y);
    for (int k = !backwards; k < 4; k += 2)  // the two neighbours that this pass has been to
      for (int i = 0; i < count_ && field_.holds(x + step_x(k), y + step_y(k)); ++i)
        attempt(at(x + step_x(k), y + step_y(k))[i].plane);
    Random random(key_, x, y, 0);
    for (int i = 0; i < count_; ++i)
      field_.search(x, y, random, [&] { return best_[i].plane; }, attempt);
  }

  void keep(int x, int y) {
    Particle* const own = at(x, y);
    for (int i = 0; i < count_; ++i) own[i] = {best_[i].plane, best_[i].cost, {}};
    for (int k = 0; k < 4; ++k) {
      float least = kRefused;
      for (const Candidate& one : best_) least = std::min(least, one.disbelief - one.messages[k]);
      for (int i = 0; i < count_; ++i)
        own[i].towards[k] = best_[i].disbelief - best_[i].messages[k] - least;
    }
    field_.assign(x, y, own->plane, own->cost);
  }

  Field field_;
  Particle* particles_;
  int count_;
  uint64_t key_;
  std::vector<Candidate> best_;
};

}  // namespace

// `particles` are [y][x][count]. Unless they are `given`, their planes are drawn at random.
extern "C" void pmbp_start(const Arrays* arrays, uint64_t key, float* particles, int count,
                           int given) {
  Pass pass(*arrays, reinterpret_cast<Particle*>(particles), count, key);
  if (!given) pass.scatter();
  pass.weigh();
}

extern "C" void pmbp_pass(const Arrays* arrays, uint64_t key, float* particles, int count,
                          int backwards, int resamples) {
  Pass(*arrays, reinterpret_cast<Particle*>(particles), count, key).run(backwards, resamples);
}

}  // namespace lestereo::LESTEREO_ISA
