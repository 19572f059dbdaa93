// Fronts in one or two objectives, for which one sort is enough (Kung, Luccio and Preparata 1975).
#pragma once

#include "sorting.h"

namespace jaxmode {

// Rows in lexicographic order, with their keys. A point is dominated exactly if an earlier one,
// which is no copy of it, is no worse in the second objective.
struct Line {
  template <class T>
  Line(Matrix<const T> f, Mask member) : rows(member), first(rows.size), second(rows.size, 0) {
    column_keys(f, 0, rows, first);
    stable_sort({first, rows});
    if (f.columns == 1) return;
    column_keys(f, 1, rows, second);
    for (Index i = 1; i < rows.size; ++i) {
      if (!((first[i] == first[i - 1]) & (second[i] < second[i - 1]))) continue;
      Index start = i - 1;
      while (start > 0 && first[start - 1] == first[i]) --start;
      while (i + 1 < rows.size && first[i + 1] == first[start]) ++i;
      stable_sort(Entries{second, rows}.slice(start, i + 1));
    }
  }

  bool is_copy_of(Index i, Index j) const {
    return (first[i] == first[j]) & (second[i] == second[j]);
  }

  Rows rows;
  Buffer<Key> first, second;
};

// Writes the number of each row's front, and returns that of the front with which the fronts first
// hold `count` rows, or all. O(N log N).
inline int number_along(const Line& line, Index count, Span<int> number) {
  const Index size = line.rows.size;
  Buffer<Key> best_second(size + 1);  // of each front so far, and so ascending
  Buffer<int> sizes(size + 1, 0);
  int fronts = 0;
  for (Index i = 0; i < size; ++i) {
    int covering = 0;
    for (int length = fronts; length > 0; length /= 2) {
      const int half = (length + 1) / 2;
      covering += -(best_second[covering + half - 1] <= line.second[i]) & half;
    }
    const int own = covering - (i > 0 && line.is_copy_of(i, i - 1));
    best_second[own] = line.second[i];
    if (own == fronts) ++fronts;
    number[line.rows[i]] = own;
    ++sizes[own];
  }
  int last = 0;
  for (Index total = sizes[0]; total < std::min(count, size); total += sizes[last]) ++last;
  return last;
}

// Unmarks the dominated points and the later copies.
inline void keep_distinct_front(const Line& line, Span<Flag> member) {
  Key best = std::numeric_limits<Key>::max();
  for (Index i = 0; i < line.rows.size; ++i) {
    member[line.rows[i]] = line.second[i] < best;
    best = lesser(best, line.second[i]);
  }
}

// Numbers the members of one front along each objective. Others get the number of rows.
inline void write_places(const Line& line, Mask member, Matrix<int> place) {
  Buffer<int> on_front(line.rows.size), copies_before(line.rows.size);
  int size = 0;
  for (int i = 0; i < line.rows.size; ++i) {
    on_front[size] = i;
    size += member[line.rows[i]];
  }
  place.flat().fill(static_cast<int>(place.columns));
  for (int k = 0, copies = 0; k < size; ++k) {
    place[0][line.rows[on_front[k]]] = k;
    copies = (copies + 1) & -(k > 0 && line.second[on_front[k]] == line.second[on_front[k - 1]]);
    copies_before[k] = copies;
  }
  if (place.rows == 1) return;
  // The second objective has the opposite order, but copies keep theirs.
  for (int k = size - 1, start = 0; k >= 0; --k) {
    place[1][line.rows[on_front[k]]] = start + copies_before[k];
    start = select(copies_before[k] == 0, size - k, start);
  }
}

}  // namespace jaxmode
