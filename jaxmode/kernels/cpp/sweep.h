// Non-dominated sorting of many points in three objectives, by a sweep along the first
// (Kung, Luccio and Preparata 1975; Jensen 2003).
#pragma once

#include <map>
#include <vector>

#include "bitsets.h"

namespace jaxmode {

// Below this many rivals, bit sets are faster.
inline bool sweep_is_faster(Index rivals, Index objectives) {
  return objectives == 3 && rivals > 4 * kBlock;
}

template <class T>
bool is_lexicographically_less(Span<const T> one, Span<const T> other) {
  return std::lexicographical_compare(one.begin(), one.end(), other.begin(), other.end(),
                                      [](T a, T b) { return sort_key(a) < sort_key(b); });
}

// Sorts rows so that each point comes after all that dominate it. Equal points keep their order.
template <class T>
void sort_lexicographically(Matrix<const T> f, Span<int> rows) {
  Buffer<Key> keys(rows.size);
  column_keys(f, 0, rows, keys);
  stable_sort({keys, rows});
  const auto less = [f](int a, int b) { return is_lexicographically_less(f[a], f[b]); };
  for (Index start = 0, end = 0; start < rows.size; start = end) {
    while (end < rows.size && keys[end] == keys[start]) ++end;
    if (end - start > 1) std::stable_sort(rows.data + start, rows.data + end, less);
  }
}

// The points of one front so far, as they look along the first objective.
class Staircase {
 public:
  struct Corner {
    Key second, third;
  };

  template <class T>
  static Corner corner_of(Span<const T> f) {
    return {sort_key(f[1]), sort_key(f[2])};
  }

  bool covers(Corner corner) const {
    const auto next = third_by_second_.upper_bound(corner.second);
    return next != third_by_second_.begin() && std::prev(next)->second <= corner.third;
  }

  // Adds a corner that is not covered, and removes those that it covers.
  void add(Corner corner) {
    auto next = third_by_second_.lower_bound(corner.second);
    while (next != third_by_second_.end() && next->second >= corner.third) {
      next = third_by_second_.erase(next);
    }
    third_by_second_.emplace_hint(next, corner.second, corner.third);
  }

 private:
  std::map<Key, Key> third_by_second_;
};

// Like `number_many` in fronts.h, for rows in lexicographic order. O(N log² N).
template <class T>
int sweep_fronts(Matrix<const T> f, Span<const int> rows, Index count, Span<int> number) {
  struct Front {
    Staircase staircase;
    Index size = 0;
  };
  std::vector<Front> fronts;
  Index total = 0;
  for (Index i = 0; i < rows.size; ++i) {
    const auto corner = Staircase::corner_of(f[rows[i]]);
    const bool is_copy = i > 0 && !is_lexicographically_less(f[rows[i - 1]], f[rows[i]]);
    const auto dominates = [corner](const Front& front) { return front.staircase.covers(corner); };
    const std::size_t own =
        is_copy ? number[rows[i - 1]]
                : std::partition_point(fronts.begin(), fronts.end(), dominates) - fronts.begin();
    number[rows[i]] = static_cast<int>(own);
    if (own >= fronts.size()) {
      if (total >= count) continue;
      fronts.emplace_back();
    }
    if (!is_copy) fronts[own].staircase.add(corner);
    ++fronts[own].size, ++total;
    if (total - fronts.back().size >= count) {
      total -= fronts.back().size;
      fronts.pop_back();
    }
  }
  return static_cast<int>(fronts.size()) - 1;
}

}  // namespace jaxmode
