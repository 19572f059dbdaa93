// Crowding distances (Deb et al. 2002), and cuts by them. The definitions are in crowding.py.
//
// All values are halved, because the difference of two finite floats can overflow.
#pragma once

#include "ordering.h"

namespace jaxmode {

// Writes the rows in the order of their places. Places that are no such order give a useless one,
// but it still holds nothing but members' rows.
inline void order_by_place(Span<const int> rows, Span<const int> place, Span<int> order) {
  const unsigned last = static_cast<unsigned>(rows.size - 1);
  std::copy(rows.begin(), rows.end(), order.begin());
  for (const int row : rows) order[std::min<unsigned>(place[row], last)] = row;
}

// Writes one objective's share of the distances, from its ascending values. There is at least one.
template <class T>
void shares_of_gaps(Span<const T> sorted, Span<T> share) {
  const Index last = sorted.size - 1;
  const T span = sorted[last] / 2 - sorted[0] / 2;
  if (!(span > 0)) return share.fill(0);
  for (Index i = 1; i < last; ++i) share[i] = (sorted[i + 1] / 2 - sorted[i - 1] / 2) * (1 / span);
  share[0] = share[last] = kInfinity<T>;
}

template <class T>
void crowding_distance(Matrix<const T> f, Span<const int> rank, Span<T> distance) {
  Buffer<Key> ranks(f.rows);
  Buffer<int> by_rank(f.rows);
  Buffer<T> values(f.rows), share(f.rows);
  std::copy(rank.begin(), rank.end(), ranks.begin());
  std::iota(by_rank.begin(), by_rank.end(), 0);
  stable_sort({ranks, by_rank});
  distance.fill(0);
  for (Index start = 0, end = 0; start < f.rows; start = end) {
    while (end < f.rows && ranks[end] == ranks[start]) ++end;
    const Span<const int> rows = by_rank.slice(start, end);
    const SortedColumns sorted(f, rows);
    for (Index m = 0; m < f.columns; ++m) {
      const Span<const int> order = sorted.order[m];
      for (Index i = 0; i < rows.size; ++i) values[i] = f[rows[order[i]]][m];
      shares_of_gaps<T>(values.first(rows.size), share.first(rows.size));
      for (Index i = 0; i < rows.size; ++i) distance[rows[order[i]]] += share[i];
    }
  }
}

template <class T>
void cut_by_crowding(Matrix<const T> f, Mask member, Matrix<const int> place, int count,
                     Span<Flag> kept) {
  const unsigned size = count_true(member);
  if (count <= 0) return kept.fill(false);
  if (unsigned(count) >= size) return copy_mask(member, kept);
  // The points that are no members share one spare place.
  Buffer<T> sorted(size + 1, 0), share(size + 1, 0), negated(f.rows, 0);
  Buffer<unsigned> own(f.rows);
  for (Index m = 0; m < f.columns; ++m) {
    for (Index i = 0; i < f.rows; ++i) own[i] = lesser<unsigned>(place[m][i], size);
    for (Index i = 0; i < f.rows; ++i) sorted[own[i]] = f[i][m];
    shares_of_gaps<T>(sorted.first(size), share.first(size));
    for (Index i = 0; i < f.rows; ++i) negated[i] -= share[own[i]];
  }
  smallest<T>(negated, member, count, kept);
}

// The members' neighbours along each objective, from which points can be dropped.
template <class T>
class Neighbours {
 public:
  Neighbours(Matrix<const T> f, Span<const int> rows, Matrix<const int> place)
      : f_(f), links_(f.rows, f.columns), spans_(f.columns) {
    links_.flat().fill({kNone, kNone});
    Buffer<int> order(rows.size);
    for (Index m = 0; m < f.columns; ++m) {
      order_by_place(rows, place[m], order);
      spans_[m] = f[order[rows.size - 1]][m] / 2 - f[order[0]][m] / 2;
      for (Index i = 1; i < rows.size; ++i) {
        links_[order[i]][m].before = order[i - 1];
        links_[order[i - 1]][m].after = order[i];
      }
    }
  }

  T distance(int row) const {
    T total = 0;
    for (Index m = 0; m < f_.columns; ++m) {
      if (!(spans_[m] > 0)) continue;
      const auto [before, after] = links_[row][m];
      const bool at_end = before == kNone || after == kNone;
      total += at_end ? kInfinity<T> : (f_[after][m] / 2 - f_[before][m] / 2) * (1 / spans_[m]);
    }
    return total;
  }

  void drop(int row) {
    for (Index m = 0; m < f_.columns; ++m) {
      const auto [before, after] = links_[row][m];
      if (before != kNone) links_[before][m].after = after;
      if (after != kNone) links_[after][m].before = before;
    }
  }

 private:
  static constexpr int kNone = -1;
  struct Links {
    int before, after;
  };
  Matrix<const T> f_;
  Table<Links> links_;
  Buffer<T> spans_;
};

// A drop only raises distances. So the heap may hold outdated ones: a point on top is measured
// again, and it is the most crowded if its distance has not changed. O(M N log N).
template <class T>
void cut_by_crowding_stepwise(Matrix<const T> f, Mask member, Matrix<const int> place, int count,
                              Span<Flag> kept) {
  const Rows rows(member);
  for (Index i = 0; i < f.rows; ++i) kept[i] = member[i] && count > 0;
  if (count <= 0 || count >= rows.size) return;
  Neighbours<T> neighbours(f, rows, place);
  struct Entry {
    Key key;
    int row;
  };
  const auto measured = [&](int row) { return Entry{sort_key(neighbours.distance(row)), row}; };
  const auto goes_later = [](const Entry& a, const Entry& b) {
    return (a.key > b.key) | ((a.key == b.key) & (a.row > b.row));
  };
  Buffer<Entry> heap(rows.size);
  std::transform(rows.begin(), rows.end(), heap.begin(), measured);
  std::make_heap(heap.begin(), heap.end(), goes_later);
  for (Index left = rows.size; left > count;) {
    std::pop_heap(heap.data, heap.data + left, goes_later);
    const Entry top = heap[left - 1], now = measured(top.row);
    if (now.key == top.key) {
      neighbours.drop(top.row);
      kept[top.row] = false;
      --left;
    } else {
      heap[left - 1] = now;
      std::push_heap(heap.data, heap.data + left, goes_later);
    }
  }
}

}  // namespace jaxmode
