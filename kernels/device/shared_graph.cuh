// The minimum cut of a 4-connected grid, by one thread block: push-relabel on a chessboard.
//
// The two colours take turns, and a thread keeps one node of each in registers. Shared memory holds
// only what neighbours tell each other: heights, and the flow that each node has been sent. In its
// turn every node moves to just above its lowest neighbour, so heights stay fresh without a work
// list, and a node with an excess pushes to that neighbour. No two nodes of a turn are neighbours,
// so the threads' order does not matter.
//
// After some turns, a search from the deficits makes the heights exact. The cut is found once that
// search reaches no excess. The source's side is then what the excess can reach: of all minimum
// cuts the one with the smallest such side, as on the CPU. A cut that runs out of rounds keeps what
// it has proved, as in maxflow.cuh.
#pragma once

#include "node.cuh"

namespace lestereo {

// Where a region's nodes lie, in bytes from the start of shared memory. Nodes are numbered row by
// row with an odd stride, so a node's colour is the last bit of its number. It takes
// 5 * (nodes + 1) + 2 * stride words.
struct Chessboard {
  int stride, nodes;

  // Each colour's nodes lie together, so that a warp meets no conflict of banks.
  LESTEREO_FORMULA int slot(int number) const {
    return (number >> 1) + (number & 1) * ((nodes + 1) >> 1);
  }
  // Four floats: the flow from each neighbour.
  LESTEREO_FORMULA int inbox(int number) const { return kContextBytes + 16 * slot(number); }
  // A neighbour outside the region has a height too, but no open arc leads to it.
  LESTEREO_FORMULA int height(int number) const {
    return kContextBytes + 16 * (nodes + 1) + 4 * (stride + slot(number));
  }
};

// One of a thread's two nodes. Each step returns whether it has found something to do.
class SharedNode {
 public:
  // Every field has a value, since an undefined one would hold its register for the whole kernel.
  SharedNode() = default;
  LESTEREO_FORMULA SharedNode(const Chessboard& board, int number, const Node<4>& node)
      : exists(true), node_(node), first_height_(board.height(0)), height_(board.height(number)) {
    repeat<4>([&](int k) {
      links_[k] = board.height(number + step_x(k) + step_y(k) * board.stride) + (k ^ 1);
    });
    inbox_of<Arcs<4>>(height_) = {}, height() = node.excess >= 0;
  }

  bool exists = false;

  LESTEREO_FORMULA bool has_excess() const { return node_.excess > 0; }
  LESTEREO_FORMULA bool is_source() const { return height() == kSource; }

  LESTEREO_FORMULA bool push() {
    const Heights around = read_heights();
    receive();
    if (node_.excess < 0) return false;  // a deficit stays at height 0
    const Way way = lowest(around);
    height() = way.height + 1;
    if ((node_.excess == 0) | (way.height >= kUnreached - 1)) return false;
    const float flow = fminf(node_.excess, way.room);
    inbox_of<float>(way.link) = flow, node_.excess -= flow;
    repeat<4>([&](int k) {
      node_.arcs.to[k] = links_[k] == way.link ? way.room - flow : node_.arcs.to[k];
    });
    return true;
  }

  LESTEREO_FORMULA bool begin_search() {
    receive();
    height() = node_.excess < 0 ? 0 : kUnreached;
    return has_excess();
  }

  LESTEREO_FORMULA bool descend() const {
    const int old = shared_at<volatile int>(height_);
    const Heights around = read_heights();
    if (old <= 1) return false;
    const int found = lowest(around).height + 1;
    height() = min(found, old);
    return found < old;
  }

  LESTEREO_FORMULA bool can_push() const { return has_excess() & (height() < kUnreached); }

  LESTEREO_FORMULA bool begin_side() const {
    const bool is_stuck = has_excess() & (height() == kUnreached);
    if (is_stuck) height() = kSource;
    return is_stuck;
  }

  // Several threads may mark one neighbour, all with the same value.
  LESTEREO_FORMULA bool spread() const {
    const Heights around = read_heights();
    if (!is_source()) return false;
    bool any = false;
    repeat<4>([&](int k) {
      if ((around.of[k] != kSource) & (node_.arcs.to[k] > 0))
        shared_at<int>(neighbour(k)) = kSource, any = true;
    });
    return any;
  }

 private:
  static constexpr int kUnreached = 1 << 30, kSource = kUnreached + 1;

  struct Heights {
    int of[4];
  };
  struct Way {
    int height, link;
    float room;
  };

  LESTEREO_FORMULA int& height() const { return shared_at<int>(height_); }
  LESTEREO_FORMULA int neighbour(int k) const { return links_[k] - (k ^ 1); }

  // Inboxes lie in the order of the heights, and are four times as large.
  template <class T>
  LESTEREO_FORMULA T& inbox_of(int link) const {
    return shared_at<T>(kContextBytes + 4 * (link - first_height_));
  }

  // Volatile reads stay where they are, and so are in flight together.
  LESTEREO_FORMULA Heights read_heights() const {
    Heights found;
    repeat<4>([&](int k) { found.of[k] = shared_at<volatile int>(neighbour(k)); });
    return found;
  }

  // Flow that came from a neighbour can go back to it.
  LESTEREO_FORMULA void receive() {
    const Arcs<4> sent = inbox_of<Arcs<4>>(height_);
    inbox_of<Arcs<4>>(height_) = {};
    repeat<4>([&](int k) { node_.arcs.to[k] += sent.to[k]; });
    node_.excess += (sent.to[0] + sent.to[1]) + (sent.to[2] + sent.to[3]);
  }

  // The open arc to the lowest neighbour.
  LESTEREO_FORMULA Way lowest(const Heights& around) const {
    const auto way = [&](int k) {
      const float room = node_.arcs.to[k];
      return Way{room > 0 ? around.of[k] : kUnreached - 1, links_[k], room};
    };
    const auto lower = [](const Way& a, const Way& b) {
      const bool is_b = b.height < a.height;
      return Way{min(a.height, b.height), is_b ? b.link : a.link, is_b ? b.room : a.room};
    };
    return lower(lower(way(0), way(1)), lower(way(2), way(3)));
  }

  Node<4> node_{};
  // These are places in shared memory. A link is that of a neighbour's height, plus this node's
  // number among its neighbours, so that one register leads to the height and to the inbox.
  int first_height_ = 0, height_ = 0, links_[4] = {};
};

// Cuts the graph of all threads' nodes, with at most `rounds` searches. Returns whether any node is
// on the source's side.
LESTEREO_FORMULA bool cut_nodes(SharedNode (&own)[2], int rounds) {
  constexpr int kTurns = 24;  // of pushing between two searches
  // Both return whether the step has found something to do at any node.
  const auto at_once = [&](auto step) {
    const bool first = own[0].exists && step(own[0]);
    return __syncthreads_or(first | (own[1].exists && step(own[1])));
  };
  const auto in_turns = [&](auto step) {
    const bool first = own[0].exists && step(own[0]);
    __syncthreads();  // the first colour's turn has ended
    return __syncthreads_or(first | (own[1].exists && step(own[1])));
  };

  if (!at_once([](SharedNode& node) { return node.has_excess(); })) return false;
  do {
    for (int turn = 0; turn < kTurns; turn += 2)
      if (!in_turns([](SharedNode& node) { return node.push(); })) break;
    if (!at_once([](SharedNode& node) { return node.begin_search(); })) return false;
    while (in_turns([](SharedNode& node) { return node.descend(); })) continue;
  } while (--rounds > 0 && at_once([](SharedNode& node) { return node.can_push(); }));

  if (!at_once([](SharedNode& node) { return node.begin_side(); })) return false;
  while (in_turns([](SharedNode& node) { return node.spread(); })) continue;
  return true;
}

}  // namespace lestereo
