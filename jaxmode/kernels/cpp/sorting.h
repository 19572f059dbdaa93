// A stable sort by integer keys.
//
// At a few hundred points, mispredicted branches are most of a usual sort's time. So the loops here
// and in the kernels count and select where a textbook would branch.
#pragma once

#include <numeric>

#include "network.h"

namespace jaxmode {

// Keys, each with the index of the point that it belongs to.
struct Entries {
  Span<Key> keys;
  Span<int> points;

  Index size() const { return keys.size; }
  Entries slice(Index from, Index to) const {
    return {keys.slice(from, to), points.slice(from, to)};
  }
};

// Maps the given keys, in order, to numbers of at most `bits` bits.
class LeadingBits {
 public:
  LeadingBits(Span<const Key> keys, int bits) {
    Key lowest = keys[0], highest = keys[0];
    for (const Key key : keys) lowest = lesser(lowest, key), highest = greater(highest, key);
    lowest_ = lowest;
    shift_ = std::max(64 - __builtin_clzll(offset(highest) | 1) - bits, 0);
  }
  int operator()(Key key) const { return static_cast<int>(offset(key) >> shift_); }
  bool tells_all_keys_apart() const { return shift_ == 0; }

 private:
  std::uint64_t offset(Key key) const { return std::uint64_t(key) - std::uint64_t(lowest_); }
  Key lowest_;
  int shift_;
};

// Inserts a key into the first `size` entries, which are sorted, after any equal ones.
inline void insert(Entries entries, Index size, Key key, int point) {
  for (; size > 0 && __builtin_expect(entries.keys[size - 1] > key, 0); --size) {
    entries.keys[size] = entries.keys[size - 1];
    entries.points[size] = entries.points[size - 1];
  }
  entries.keys[size] = key;
  entries.points[size] = point;
}

// Sorts codes of each key's leading bits and its position. That leaves little for insertion to do.
inline void sort_few(Entries entries) {
  const int size = static_cast<int>(entries.size());
  const LeadingBits leading(entries.keys, 31 - network::kMostBits);
  std::int32_t codes[network::kMost];
  Key keys[network::kMost];
  int points[network::kMost];
  for (int i = 0; i < size; ++i) {
    keys[i] = entries.keys[i];
    points[i] = entries.points[i];
    codes[i] = leading(keys[i]) << network::kMostBits | i;
  }
  Index sorted = 0;
  network::sort(codes, size, [&](unsigned code) {
    insert(entries, sorted++, keys[code % network::kMost], points[code % network::kMost]);
  });
}

inline void stable_sort(Entries entries);

// A radix sort from the top, which leaves small buckets to `sort_few`.
inline void sort_many(Entries entries) {
  constexpr int kBits = 8, kBuckets = 1 << kBits;
  const LeadingBits bucket(entries.keys, kBits);
  int next[kBuckets + 1] = {};
  Buffer<Key> keys(entries.size());
  Buffer<int> points(entries.size());
  std::copy(entries.keys.begin(), entries.keys.end(), keys.begin());
  std::copy(entries.points.begin(), entries.points.end(), points.begin());
  for (const Key key : keys) ++next[bucket(key) + 1];
  std::partial_sum(next, next + kBuckets, next);
  for (Index i = 0; i < keys.size; ++i) {
    const int to = next[bucket(keys[i])]++;
    entries.keys[to] = keys[i];
    entries.points[to] = points[i];
  }
  if (bucket.tells_all_keys_apart()) return;
  for (int b = 0; b < kBuckets; ++b) stable_sort(entries.slice(b ? next[b - 1] : 0, next[b]));
}

inline void stable_sort(Entries entries) {
  if (entries.size() > network::kMost) return sort_many(entries);
  if (entries.size() > 4) return sort_few(entries);
  for (Index i = 1; i < entries.size(); ++i) insert(entries, i, entries.keys[i], entries.points[i]);
}

// Writes the keys of some rows in one column.
template <class T>
void column_keys(Matrix<const T> values, Index column, Span<const int> rows, Span<Key> keys) {
  Buffer<T> gathered(rows.size);  // so that the conversion is a loop of its own, in vectors
  for (Index i = 0; i < rows.size; ++i) gathered[i] = values[rows[i]][column];
  std::transform(gathered.begin(), gathered.end(), keys.begin(), sort_key<T>);
}

// Some rows of a matrix, sorted along each column. Point i is the i-th of those rows.
struct SortedColumns {
  template <class T>
  SortedColumns(Matrix<const T> values, Span<const int> rows)
      : keys(values.columns, rows.size), order(values.columns, rows.size) {
    for (Index m = 0; m < values.columns; ++m) {
      column_keys(values, m, rows, keys[m]);
      std::iota(order[m].begin(), order[m].end(), 0);
      stable_sort({keys[m], order[m]});
    }
  }

  Table<Key> keys;   // [column][place]
  Table<int> order;  // [column][place]: the point there
};

}  // namespace jaxmode
