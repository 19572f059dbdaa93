// Batcher's bitonic sorting network in vector registers.
//
// The numbers lie in a table with a vector per row, and end up sorted column by column. In that
// layout most steps compare whole rows, and only a few must move numbers between lanes.
#pragma once

#include "vectors.h"

namespace jaxmode::network {

template <int kMask, int... kLane>
Ints swap_lanes(Ints row, std::integer_sequence<int, kLane...>) {
  return Ints{row[kLane ^ kMask]...};
}

template <int kMask, int... kLane>
Ints is_lower_lane(std::integer_sequence<int, kLane...>) {
  return Ints{-(kLane < (kLane ^ kMask))...};
}

// Orders each pair of numbers whose positions, `lane * kRows + row`, differ by the bits of `kMask`.
template <int kRows, int kMask>
__attribute__((always_inline)) inline void exchange(Ints* table) {
  constexpr int kLaneMask = kMask / kRows;
  constexpr auto kEachLane = std::make_integer_sequence<int, kLanes>();
#pragma GCC unroll 32
  for (int row = 0; row < kRows; ++row) {
    const int partner = row ^ (kMask % kRows);
    if (partner < row) continue;
    const Ints other = swap_lanes<kLaneMask>(table[partner], kEachLane);
    const Ints low = lesser(table[row], other), high = greater(table[row], other);
    const Ints takes_low = kLaneMask ? is_lower_lane<kLaneMask>(kEachLane) : ~Ints{};
    table[partner] = swap_lanes<kLaneMask>(takes_low ? high : low, kEachLane);
    table[row] = takes_low ? low : high;
  }
}

template <int kRows, int kStride>
__attribute__((always_inline)) inline void finish_merge(Ints* table) {
  if constexpr (kStride > 0) {
    exchange<kRows, kStride>(table);
    finish_merge<kRows, kStride / 2>(table);
  }
}

template <int kRows, int kLength = kRows * kLanes>
void sort_runs(Ints* table) {
  if constexpr (kLength > 1) {
    sort_runs<kRows, kLength / 2>(table);
    exchange<kRows, kLength - 1>(table);
    finish_merge<kRows, kLength / 4>(table);
  }
}

constexpr int kMostBits = 8, kMost = 1 << kMostBits;

// Sorts `size` numbers, and calls `take` with each in ascending order. `numbers` has room for
// `kMost`.
template <int kRows = 2, class Take>
void sort(std::int32_t* numbers, int size, Take take) {
  if constexpr (kRows * kLanes < kMost) {
    if (size > kRows * kLanes) return sort<2 * kRows>(numbers, size, take);
  }
  std::fill(numbers + size, numbers + kRows * kLanes, std::numeric_limits<std::int32_t>::max());
  Ints table[kRows];
  std::memcpy(table, numbers, sizeof table);
  sort_runs<kRows>(table);
  std::memcpy(numbers, table, sizeof table);
  for (int lane = 0; size > 0; ++lane, size -= kRows) {
    for (int row = 0; row < std::min(kRows, size); ++row) take(numbers[row * kLanes + lane]);
  }
}

}  // namespace jaxmode::network
