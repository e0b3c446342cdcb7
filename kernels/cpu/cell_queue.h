// How workers share out cells. All of it lives in memory that they all see.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <thread>

namespace lestereo::LESTEREO_ISA {

struct CellQueue {
  const int32_t* stop;
  int32_t* turn;  // how many tasks have been taken
  const int32_t (*corners)[2];
  int count;
  // The first `runs` tasks are runs of cells, each for one worker. Single cells follow.
  int runs = 0, run_length = 1;

  bool stopped() const { return __atomic_load_n(stop, __ATOMIC_RELAXED); }

  // Takes tasks until `tasks` of them are gone.
  template <class Work>
  void for_each(int tasks, Work work) const {
    while (__atomic_load_n(turn, __ATOMIC_RELAXED) < tasks) {
      const int task = __atomic_fetch_add(turn, 1, __ATOMIC_RELAXED);
      const int first = task + std::min(task, runs) * (run_length - 1);
      for (int index = first; index < first + (task < runs ? run_length : 1); ++index) {
        if (index >= count || stopped()) return;
        work(index);
      }
    }
  }
};

// Holds a cell back until the earlier ones that it touches are done, so that the result is that of
// one worker going down the list. Tasks are taken in order, so the earliest cell never waits.
struct PendingCells {
  static constexpr int kRadius = 3;  // cells further apart have regions that do not touch

  int32_t* places;  // for each cell of the grid, its place in the list from 1 on; 0 once it is done
  int columns, rows;

  void wait_for_turn(int column, int row, const CellQueue& queue) const {
    const int own = place(column, row);
    for (int y = std::max(row - kRadius, 0); y < std::min(row + kRadius + 1, rows); ++y) {
      for (int x = std::max(column - kRadius, 0); x < std::min(column + kRadius + 1, columns);
           ++x) {
        for (int tries = 0; is_earlier(place(x, y), own) && !queue.stopped(); ++tries) pause(tries);
      }
    }
  }

  void finish(int column, int row) const {
    __atomic_store_n(places + row * columns + column, 0, __ATOMIC_RELEASE);
  }

 private:
  int place(int column, int row) const {
    return __atomic_load_n(places + row * columns + column, __ATOMIC_ACQUIRE);
  }

  static bool is_earlier(int other, int own) { return unsigned(other - 1) < unsigned(own - 1); }

  // Most waits are shorter than a sleep. A long one should leave the core to others.
  static void pause(int tries) {
    if (tries < 200) return std::this_thread::yield();
    std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
};

}  // namespace lestereo::LESTEREO_ISA
