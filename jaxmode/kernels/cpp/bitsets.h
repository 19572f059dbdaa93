// Dominance as sets of bits, which compares a point with 256 rivals in one step per objective.
#pragma once

#ifdef __AVX2__
#include <immintrin.h>
#endif

#include "sorting.h"

namespace jaxmode {

constexpr int kBlock = 256;

// A set of the rivals in a block.
using Set = std::uint64_t __attribute__((vector_size(kBlock / 8)));

inline bool meet(Set one, Set other) {
#ifdef __AVX2__
  return !_mm256_testz_si256(__m256i(one), __m256i(other));
#else
  const Set both = one & other;
  return both[0] | both[1] | both[2] | both[3];
#endif
}

// Returns the set of one rival. Setting a word of a set would stall the next read of all of it.
inline Set only(int rival) {
  alignas(Set) static constexpr struct Singletons {
    std::uint64_t words[kBlock][4] = {};
    constexpr Singletons() {
      for (int i = 0; i < kBlock; ++i) words[i][i / 64] = std::uint64_t{1} << i % 64;
    }
  } kSingletons;
  return load<Set>(kSingletons.words[rival]);
}

// Writes for each query how many of the ascending keys are at most as large.
inline void count_up_to(Span<const Key> keys, Span<const Key> queries, Span<int> counts) {
  in_groups<6>(queries.size, [&](Index start, auto size) {
    // The searches of a group take each step together, so that none waits for its own loads.
    const Key* found[size];
    std::fill_n(found, size(), keys.data);
    for (Index length = keys.size; length > 0; length /= 2) {
      const Index half = (length + 1) / 2;
      for (Index i = 0; i < size; ++i) {
        found[i] += half * (found[i][half - 1] <= queries[start + i]);
      }
    }
    for (Index i = 0; i < size; ++i) counts[start + i] = static_cast<int>(found[i] - keys.data);
  });
}

// Points as their places among ascending keys, along each objective. Keys may repeat, and need not
// belong to a point.
struct Placed {
  Matrix<const Key> keys;   // [objective][place]
  Matrix<const int> place;  // [objective][point]
};

// Sorted points with their places.
struct SortedPoints : SortedColumns {
  template <class T>
  SortedPoints(Matrix<const T> f, Span<const int> rows)
      : SortedColumns(f, rows), place(f.columns, rows.size) {
    for (Index m = 0; m < f.columns; ++m) {
      for (int i = 0; i < rows.size; ++i) place[m][order[m][i]] = i;
    }
  }
  operator Placed() const { return {keys, place}; }

  Table<int> place;
};

// Up to 256 rivals, ready to be compared with points.
//
// The rivals that are no worse than a point in one objective are the first so many along that
// objective. So one set for each such count serves all points.
class Block {
 public:
  struct Comparison {
    Set no_worse;  // in every objective
    Set better;    // in some objective
  };

  explicit Block(const SortedPoints& rivals)
      : rivals_(rivals), first_(rivals.keys.rows, rivals.keys.columns + 1) {
    for (Index m = 0; m < first_.rows; ++m) {
      Set* next = first_[m].data;
      Set so_far = *next++ = Set{};
      for (const int rival : rivals.order[m]) *next++ = so_far |= only(rival);
    }
  }

  // Calls `take(point, comparison)` for each of the rivals themselves.
  template <class Take>
  void compare_rivals(Take take) const {
    const int size = static_cast<int>(rivals_.keys.columns);
    Table<Counts> counts(first_.rows, size);
    for (Index m = 0; m < first_.rows; ++m) {
      const Span<const Key> keys = rivals_.keys[m];
      const Span<Counts> own = counts[m];
      for (int i = 0; i < size; ++i) own[i] = {std::uint16_t(i), std::uint16_t(i + 1)};
      for (const Key* tie = keys.begin();
           (tie = std::adjacent_find(tie, keys.end())) != keys.end();) {
        const Index start = tie - keys.begin();
        while (tie != keys.end() && *tie == keys[start]) ++tie;
        const Index end = tie - keys.begin();
        own.slice(start, end).fill({std::uint16_t(start), std::uint16_t(end)});
      }
    }
    compare(counts, rivals_.place, take);
  }

  // Like `compare_rivals`, for other points. `past` gets, for each of the rivals' keys, the first
  // of the points' places with a larger one.
  template <class Take>
  void compare_with(Placed points, Matrix<int> past, Take take) const {
    Table<Counts> counts(first_.rows, points.keys.columns + 1);
    counts.flat().fill({});
    for (Index m = 0; m < first_.rows; ++m) {
      const Span<const Key> keys = points.keys[m], queries = rivals_.keys[m];
      const Span<Counts> own = counts[m];
      count_up_to(keys, queries, past[m]);
      for (Index i = 0, start = 0; i < queries.size; ++i) {
        if (i == 0 || queries[i] != queries[i - 1]) {
          for (start = past[m][i]; start > 0 && keys[start - 1] == queries[i];) --start;
        }
        ++own[start].no_worse;
        ++own[past[m][i]].better;
      }
      accumulate(own);
    }
    compare(counts, points.place, take);
  }

 private:
  // How many rivals are better than the key at a place, and how many no worse.
  struct Counts {
    std::uint16_t better, no_worse;
  };

  // Replaces the counts by their running sums, both in one addition.
  static void accumulate(Span<Counts> counts) {
    std::uint32_t total = 0;
    for (Counts& own : counts) {
      total += load<std::uint32_t>(&own);
      std::memcpy(&own, &total, sizeof total);
    }
  }

  template <class Take>
  void compare(Matrix<const Counts> counts, Matrix<const int> place, Take take) const {
    in_groups<4>(place.columns, [&](Index start, auto size) {
      Comparison found[size];
      for (Comparison& own : found) own = {~Set{}, Set{}};
      for (Index m = 0; m < first_.rows; ++m) {
        for (Index i = 0; i < size; ++i) {
          const Counts& own = counts[m][place[m][start + i]];
          found[i].no_worse &= first_[m][own.no_worse];
          found[i].better |= first_[m][own.better];
        }
      }
      for (Index i = 0; i < size; ++i) take(start + i, found[i]);
    });
  }

  const SortedPoints& rivals_;
  Table<Set> first_;  // [objective][count]: the first `count` rivals along the objective
};

}  // namespace jaxmode
