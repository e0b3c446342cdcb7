// An exact minimum cut of a grid: sweeps first, then a search forest grown from what excess is
// left. The forest is kept and repaired between augmentations.
#pragma once

#include "sweeps.h"

namespace lestereo::LESTEREO_ISA {

class GridMaxflow {
 public:
  // Leaves positive excess on the source's side of the cut and nowhere else, and returns whether
  // that side has any node. Of all minimum cuts it finds the one with the smallest such side.
  template <int Neighbours>
  bool solve(const Grid& grid) {
    // Going round in a spiral gathers the excess of a tightly coupled area into one node.
    if (!half_turn<Neighbours, 1>(grid) || !sweep_columns<-1>(grid) ||
        !half_turn<Neighbours, -1>(grid) || !sweep_columns<1>(grid) ||
        !half_turn<Neighbours, 1>(grid) || !sweep_columns<-1>(grid))
      return false;
    plant<Neighbours>(grid);
    grow<Neighbours>();
    if (roots_ == 0) return false;
    for (int i = 0; i < grid.height * grid.strips; ++i) {
      Ints words;
      std::memcpy(&words, nodes_ + i * kLanes, sizeof words);
      grid.data[i].excess = (words & 0xff) != int(kFree) ? splat(1) : Floats{};
    }
    return true;
  }

 private:
  using Index = std::ptrdiff_t;

  // Bytes of their own types, because a store to a plain one could change any other value.
  enum Parent : uint8_t { kRoot = 8, kFree, kOrphan };  // 0..7: the parent's direction
  enum Arcs : uint8_t {};                               // a bit for each direction

  // Written a vector at a time, as little-endian words.
  struct Node {
    Parent parent;
    Arcs open;  // the outgoing arcs that are not saturated
    uint16_t queued;
  };

  template <int Neighbours, int Dx>
  static bool half_turn(const Grid& grid) {
    return sweep_rows<Neighbours, Dx, 1>(grid) && sweep_rows<Neighbours, Dx, -1>(grid);
  }

  float* fields(Index node) const {
    return data_ + (node + (node & -kLanes) * (Grid::kFields - 1));
  }
  float& excess(Index node) const { return *fields(node); }
  float& arc(Index node, int k) const { return fields(node)[(1 + k) * kLanes]; }

  void activate(Index node) {
    if (nodes_[node].queued) return;
    nodes_[node].queued = 1;
    queue_.push_back(node);
  }

  template <int Neighbours>
  void plant(const Grid grid) {
    const int stride = grid.strips * kLanes;
    data_ = reinterpret_cast<float*>(grid.data), roots_ = 0;
    for (int k = 0; k < 8; ++k) step_[k] = step_y(k) * stride + step_x(k);
    const std::size_t border = stride + 1, count = std::size_t(stride) * grid.height;
    if (memory_.size() < count + 2 * border) memory_.resize(count + 2 * border);
    if (stamps_.size() < count) stamps_.resize(count);
    nodes_ = memory_.data() + border;
    std::fill(nodes_ - border, nodes_, Node{kFree, {}, 0});
    std::fill(nodes_ + count, nodes_ + count + border, Node{kFree, {}, 0});
    for (int i = 0; i < grid.height * grid.strips; ++i) {
      Ints open{};
      for (int k = 0; k < Neighbours; ++k) open |= (grid.data[i].arcs[k] > 0) & (256 << k);
      const Ints root = grid.data[i].excess > 0;
      const Ints words = open | (root ? Ints{} + int(kRoot) : Ints{} + int(kFree));
      std::memcpy(nodes_ + i * kLanes, &words, sizeof words);
      roots_ += __builtin_popcount(bits(root));
      for (unsigned m = bits(root & (open != 0)); m; m &= m - 1)
        activate(i * kLanes + __builtin_ctz(m));
    }
  }

  template <int Neighbours>
  void grow() {
    for (std::size_t next = 0; next < queue_.size() && roots_; ++next) {
      const Index node = queue_[next];
      Node& from = nodes_[node];
      from.queued = 0;
      unsigned arcs = 0;
#pragma GCC unroll 8
      for (int k = 0; k < Neighbours; ++k)
        arcs |= unsigned(nodes_[node + step_[k]].parent == kFree) << k;
      // A neighbour that a repair frees puts this node back in the queue.
      while ((arcs &= from.open) && from.parent != kFree && roots_) {
        const int k = __builtin_ctz(arcs);
        const Index neighbour = node + step_[k];
        if (excess(neighbour) < 0) {
          augment(node, k);
          repair<Neighbours>();
        } else {
          nodes_[neighbour].parent = Parent(k ^ 1);
          activate(neighbour);
          arcs &= arcs - 1;
        }
      }
    }
    queue_.clear();
  }

  // Returns whether the arc is now saturated.
  bool push(Index node, int k, float flow) {
    const Index neighbour = node + step_[k];
    arc(neighbour, k ^ 1) += flow;
    nodes_[neighbour].open = Arcs(nodes_[neighbour].open | 1 << (k ^ 1));
    if ((arc(node, k) -= flow) > 0) return false;
    nodes_[node].open = Arcs(nodes_[node].open & ~(1 << k));
    return true;
  }

  void orphan(Index node) {
    nodes_[node].parent = kOrphan;
    orphans_.push_back(node);
  }

  // Sends flow from the root of `tip` to the deficit at its neighbour k.
  void augment(Index tip, int k) {
    float flow = std::min(arc(tip, k), -excess(tip + step_[k]));
    Index node = tip;
    for (int up; (up = nodes_[node].parent) != kRoot; node += step_[up])
      flow = std::min(flow, arc(node + step_[up], up ^ 1));
    flow = std::min(flow, excess(node));

    push(tip, k, flow);
    excess(tip + step_[k]) += flow;
    node = tip;
    for (int up; (up = nodes_[node].parent) != kRoot; node += step_[up])
      if (push(node + step_[up], up ^ 1, flow)) orphan(node);
    if ((excess(node) -= flow) <= 0) orphan(node), --roots_;
  }

  bool hangs_from_root(Index start) {
    Index node = start;
    for (; stamps_[node] != clock_ && nodes_[node].parent != kRoot;
         node += step_[nodes_[node].parent])
      if (nodes_[node].parent > kRoot) return false;
    for (; start != node; start += step_[nodes_[start].parent]) stamps_[start] = clock_;
    return true;
  }

  // Finds each orphan a new parent, or frees it and makes orphans of its children.
  template <int Neighbours>
  void repair() {
    ++clock_;
    for (std::size_t next = 0; next < orphans_.size() && roots_; ++next) {
      const Index node = orphans_[next];
      unsigned feeders = 0, children = 0;
#pragma GCC unroll 8
      for (int k = 0; k < Neighbours; ++k) {
        const Node& other = nodes_[node + step_[k]];
        feeders |= unsigned((other.parent != kFree) & (other.open >> (k ^ 1))) << k;
        children |= unsigned(other.parent == (k ^ 1)) << k;
      }
      unsigned choices = feeders & ~children;
      while (choices && !hangs_from_root(node + step_[__builtin_ctz(choices)]))
        choices &= choices - 1;
      if (choices) {
        nodes_[node].parent = Parent(__builtin_ctz(choices));
        continue;
      }
      nodes_[node].parent = kFree;
      for (; feeders; feeders &= feeders - 1) activate(node + step_[__builtin_ctz(feeders)]);
      for (; children; children &= children - 1) orphan(node + step_[__builtin_ctz(children)]);
    }
    orphans_.clear();
  }

  float* data_ = nullptr;
  Node* nodes_ = nullptr;
  int roots_ = 0;
  Index step_[8] = {};
  uint64_t clock_ = 0;  // counts repairs
  std::vector<Node> memory_;
  std::vector<uint64_t> stamps_;  // the last repair in which a node was seen to hang from a root
  std::vector<int> queue_, orphans_;
};

}  // namespace lestereo::LESTEREO_ISA
