// MOEA/D's replacement. The definition is in replacement.py.
#pragma once

#include <cmath>

#include "ordering.h"

namespace jaxmode {

template <class T>
struct Points {
  Matrix<const T> f;
  Span<const T> violation;
};

// Returns a key by which feasible points compare by their Chebyshev distance, and before all
// others.
template <class T>
Key standing(Points<T> points, Index row, Span<const T> weight, Span<const T> ideal) {
  if (points.violation[row] != 0) return sort_key(points.violation[row]);
  KeyOf<T> distance = 0;
  for (Index m = 0; m < ideal.size; ++m) {
    distance = std::max(distance, sort_key(weight[m] * std::abs(points.f[row][m] - ideal[m])));
  }
  return distance + std::numeric_limits<KeyOf<T>>::min();
}

template <class T>
void replacements(Points<T> trials, Points<T> parents, Matrix<const T> weights, Span<const T> ideal,
                  Matrix<const int> priority, int most, Span<int> holder) {
  const int size = static_cast<int>(holder.size);
  Buffer<Key> best(size), found(size);
  Buffer<Flag> is_empty(size), is_offered(size);
  Buffer<int> room(size), beaten(size);
  for (int i = 0; i < size; ++i) {
    is_empty[i] = std::isinf(parents.violation[i]);
    holder[i] = is_empty[i] ? i : size + i;
    best[i] = standing(is_empty[i] ? trials : parents, i, weights[i], ideal);
  }
  for (int trial = 0; trial < size; ++trial) {
    const Span<const int> own = priority[trial];
    for (int i = 0; i < size; ++i) is_offered[i] = (own[i] >= 0) & !is_empty[i];
    int count = 0;
    for (const int i : indices_of(is_offered, room)) {
      found[i] = standing(trials, trial, weights[i], ideal);
      beaten[count] = i;
      count += found[i] < best[i];
    }
    if (count > most) {
      const auto goes_first = [own](int a, int b) { return own[a] > own[b]; };
      std::nth_element(beaten.data, beaten.data + most, beaten.data + count, goes_first);
    }
    for (const int i : beaten.first(std::min(count, most))) holder[i] = trial, best[i] = found[i];
  }
}

}  // namespace jaxmode
