// Choosing by one key. The definitions are in ordering.py.
#pragma once

#include "sorting.h"

namespace jaxmode {

template <class T>
void places(Matrix<const T> values, Span<int> place) {
  Buffer<Key> keys(values.rows);
  Buffer<int> order(values.rows);
  std::iota(order.begin(), order.end(), 0);
  for (Index column = values.columns - 1; column >= 0; --column) {
    column_keys(values, column, order, keys);
    stable_sort({keys, order});
  }
  for (int i = 0; i < order.size; ++i) place[order[i]] = i;
}

inline void true_first(Mask mask, Span<int> indices) {
  Index next = indices_of(mask, indices).size;
  for (int i = 0; next < mask.size; ++i) {
    indices[next] = i;
    next += !mask[i];
  }
}

// There is at least one value.
template <class T>
int first_minimum(Span<const T> values) {
  using K = KeyOf<T>;
  K least = std::numeric_limits<K>::max(), first = least;
  for (const T value : values) least = lesser(least, sort_key(value));
  for (K i = 0; i < K(values.size); ++i) {
    first = lesser(first, i | (-K(sort_key(values[i]) != least) & std::numeric_limits<K>::max()));
  }
  return static_cast<int>(first);
}

// Counts the words below a limit. There is a whole number of vectors of them.
inline int count_below(Span<const std::int32_t> words, std::int32_t limit) {
  Ints counts{};
  for (Index i = 0; i < words.size; i += kLanes) counts -= load<Ints>(&words[i]) < limit;
  int count = 0;
  for (int lane = 0; lane < kLanes; ++lane) count += counts[lane];
  return count;
}

// Returns a limit from `low` to `high` with `count` words below it, or else the highest with fewer.
inline std::int32_t bisect(Span<const std::int32_t> words, Key low, Key high, int count) {
  while (low < high) {
    const Key middle = high - (high - low) / 2;
    const int below = count_below(words, static_cast<std::int32_t>(middle));
    if (below == count) return static_cast<std::int32_t>(middle);
    const Key fits = -Key(below < count);
    low += fits & (middle - low);
    high -= ~fits & (high - middle + 1);
  }
  return static_cast<std::int32_t>(low);
}

// Marks the `count` members with the smallest values. The earlier one wins a tie.
//
// It decides by 32 bits of the keys at a time, among those that the earlier bits left undecided.
template <class T>
void smallest(Span<const T> values, Mask member, int count, Span<Flag> kept) {
  const Index size = member.size;
  if (count >= count_true(member)) return copy_mask(member, kept);
  kept.fill(false);
  constexpr std::int32_t kLast = std::numeric_limits<std::int32_t>::max();
  Buffer<std::int32_t> words((size + kLanes - 1) / kLanes * kLanes), undecided(size);
  words.slice(size, words.size).fill(kLast);
  for (Index i = 0; i < size; ++i) undecided[i] = -int(member[i]);
  for (int shift = 8 * sizeof(T) - 32; shift >= 0 && count > 0; shift -= 32) {
    const std::int32_t sign = shift == 8 * sizeof(T) - 32 ? 0 : ~kLast;  // later words have none
    std::int32_t low = kLast, high = ~kLast;
    for (Index i = 0; i < size; ++i) {
      const std::int32_t word = static_cast<std::int32_t>(sort_key(values[i]) >> shift) ^ sign;
      words[i] = (word & undecided[i]) | (kLast & ~undecided[i]);
      low = lesser(low, words[i]);
      high = greater(high, words[i] ^ ~undecided[i]);
    }
    const std::int32_t limit = bisect(words, low, high, count);
    for (Index i = 0; i < size; ++i) {
      kept[i] = kept[i] | (words[i] < limit);
      undecided[i] &= -(words[i] == limit);
    }
    count -= count_below(words, limit);
  }
  for (Index i = 0; count > 0; ++i) {
    if (undecided[i]) kept[i] = true, --count;
  }
}

}  // namespace jaxmode
