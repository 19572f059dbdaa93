// Vector registers, for the few loops that compilers do not vectorise well by themselves.
#pragma once

#include <utility>

#include "arrays.h"

namespace jaxmode {

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX2__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

using Ints = std::int32_t __attribute__((vector_size(4 * kLanes)));
using Floats = float __attribute__((vector_size(4 * kLanes)));

template <class Vector, class T>
Vector load(const T* values) {
  Vector vector;
  std::memcpy(&vector, values, sizeof vector);
  return vector;
}

template <class Vector>
Vector lesser(Vector a, Vector b) {
  return a < b ? a : b;
}

template <class Vector>
Vector greater(Vector a, Vector b) {
  return a > b ? a : b;
}

// Returns `condition ? a : b` without a branch, which a compiler might otherwise choose.
inline int select(bool condition, int a, int b) { return b + (-int(condition) & (a - b)); }

// Calls `work(start, size)` for groups of indices below `count`. The size is a constant, so that a
// group's values can stay in registers.
template <Index kSize, class Work>
void in_groups(Index count, Work work) {
  Index start = 0;
  for (; start + kSize <= count; start += kSize)
    work(start, std::integral_constant<Index, kSize>());
  for (; start < count; ++start) work(start, std::integral_constant<Index, 1>());
}

}  // namespace jaxmode
