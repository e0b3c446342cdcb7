// An exact minimum cut of a grid by one block: push-relabel, a colour at a time.
//
// A search from the deficits gives each node its height. Then the nodes with an excess pass it
// downhill, in turns. No two nodes of a turn are neighbours, so each has its arcs to itself and
// sees heights that stand still. Heights go stale as arcs fill, so the search is repeated, until it
// reaches no excess. What the excess can then reach is the source's side: of all minimum cuts the
// one with the smallest such side, as on the CPU.
//
// A cut that reaches its bound on work keeps what it has proved. The excess that cannot reach a
// deficit, with all that it can reach, is part of the source's side, and a move of those nodes
// alone never raises the energy.
#pragma once

#include "search.cuh"

namespace lestereo {

constexpr int kMaxDepth = kCutOff / kUnitHeight - 1;  // that a mark can hold
constexpr int kMinTurns = 24;                         // of pushing between two searches
constexpr unsigned kLongestPush = 1 << 16;  // in work, so that a launch ends soon after its limit

template <int Neighbours>
struct Maxflow : Grid {
  static constexpr int kColours = Neighbours / 2;

  Arcs<Neighbours>* arcs;
  const float* balances;
  WorkQueue<Neighbours> queue;
  unsigned work;  // roughly the visits that one thread has made in a row

  // Goes on until the source's side is marked, or `work` has passed `limit`. Once it has passed
  // `bound`, the side is what is proved of it.
  LESTEREO_FORMULA Stage solve(unsigned limit, unsigned bound) {
    do {
      const bool gives_up = work > bound;
      bool listed = false;
      const int depth = search<kDeficit>([&](int node) {
        marks[node] ^= gives_up ? kExcess : kListed, listed = true;
        if (!gives_up) queue.add(unsigned(node) % kColours, node);
      });
      if (depth > kMaxDepth) return Stage::kHopeless;
      const bool is_open = __syncthreads_or(listed);
      if (gives_up || !is_open) {
        if (search<kExcess>([](int) {}) > kMaxDepth) return Stage::kHopeless;
        return is_open ? Stage::kBounded : Stage::kCut;
      }
      push(max(depth / 4, kMinTurns));  // so that searches are never nearly all of the work
    } while (work <= limit || work > bound);
    return Stage::kCutting;
  }

  // The visits that each thread makes for this many nodes.
  static LESTEREO_FORMULA int visits(int count) { return count >> (31 - __clz(blockDim.x)); }

  template <Mark Start, class Found>
  LESTEREO_FORMULA int search(Found found) {
    const int depth = nodes <= kWordBits * int(blockDim.x)
                          ? search_in_words<Neighbours, Start>(*this, queue, found)
                          : search_in_lists<Neighbours, Start>(*this, queue, found);
    work += 1 + depth + visits(nodes);
    return depth;
  }

  // After `turns`, nodes only take in what they were sent, and so the lists run empty.
  LESTEREO_FORMULA void push(int turns) {
    const unsigned limit = work + kLongestPush;
    for (int idle = 0; idle < kColours;) {
      const bool sends = queue.turn() < turns && work <= limit;
      const int visited = queue.take_turn([&](int node) { visit(node, sends); });
      idle = visited ? 0 : idle + 1, work += 1 + visits(visited);
    }
  }

  // The node rises above its lowest neighbour, and sends it all that it can.
  LESTEREO_FORMULA void visit(int node, bool sends) const {
    const Arcs<Neighbours> left = arcs[node];
    const float balance = balances[node];
    Mark* const mark = marks + node;
    const Mark own = *mark;
    // Every neighbour is read, since a branch would make each read wait for the one before.
    Mark around[Neighbours], lowest = kCutOff;  // a height, and in the low bits the direction
#pragma unroll
    for (int k = 0; k < Neighbours; ++k) around[k] = mark[offset(k)];
#pragma unroll
    for (int k = 0; k < Neighbours; ++k)
      lowest = min(lowest, (around[k] & kCutOff) | (own & 1 << k ? k : kCutOff));
    const int k = lowest % Neighbours;
    // Indexing the arcs would copy them from registers to the stack.
    int step = offset(0);
    float room = left.to[0];
#pragma unroll
    for (int j = 1; j < Neighbours; ++j)
      if (j == k) step = offset(j), room = left.to[j];

    const float excess = left.added_to(balance);
    // Rounding must not make a new deficit, or there might always be one more to fill.
    if (!(excess > 0)) {
      *mark = own & ~(kListed | kExcess | (excess < 0 ? 0 : kDeficit));
      return;
    }
    const Mark open = own & kArcs;
    if (!sends || lowest >= kCutOff) {
      *mark = open | kExcess | (sends ? kCutOff : own & kCutOff);
      return;
    }
    const float flow = fminf(excess, room);
    const bool keeps_some = excess > room;
    const Mark theirs = atomicOr(mark + step, kListed | 1 << (k ^ 1));
    *mark = ((lowest & kCutOff) + kUnitHeight) | (excess < room ? open : open ^ 1 << k) |
            (keeps_some ? kExcess | kListed : 0);
    arcs[node].to[k] = room - flow;
    (arcs + node + step)->to[k ^ 1] += flow;  // no other thread writes this arc
    if (keeps_some) queue.add(kColours, node);
    if (!(theirs & kListed)) queue.add(unsigned(step) % kColours, node + step);
  }
};

}  // namespace lestereo
