// Views of arrays, scratch memory, and the keys by which numbers are compared.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <memory>
#include <type_traits>

namespace jaxmode {

using Index = std::ptrdiff_t;

template <class T>
constexpr T kInfinity = std::numeric_limits<T>::infinity();

// An entry of a mask. Unlike a `bool`, it may hold any byte.
class Flag {
 public:
  Flag() = default;
  Flag(bool value) : byte_(Byte{value}) {}
  operator bool() const { return byte_ != Byte{0}; }

 private:
  enum class Byte : std::uint8_t {};
  Byte byte_;
};

template <class T>
struct Span {
  T* data;
  Index size;

  T& operator[](Index i) const { return data[i]; }
  T* begin() const { return data; }
  T* end() const { return data + size; }
  Span slice(Index from, Index to) const { return {data + from, to - from}; }
  Span first(Index count) const { return {data, count}; }
  void fill(T value) const { std::fill(begin(), end(), value); }
  operator Span<const T>() const { return {data, size}; }
};

template <class T>
struct Matrix {
  T* data;
  Index rows, columns;

  Span<T> operator[](Index row) const { return {data + row * columns, columns}; }
  Span<T> flat() const { return {data, rows * columns}; }
  operator Matrix<const T>() const { return {data, rows, columns}; }
};

using Mask = Span<const Flag>;

inline int count_true(Mask mask) {
  int count = 0;
  for (bool marked : mask) count += marked;
  return count;
}

inline void copy_mask(Mask mask, Span<Flag> copy) {
  for (Index i = 0; i < mask.size; ++i) copy[i] = bool(mask[i]);
}

// Uninitialised scratch memory. It lies on the stack while it is small, because allocation would
// otherwise take a tenth of a usual generation's time.
template <class T>
class Buffer : public Span<T> {
 public:
  explicit Buffer(Index size) : Span<T>{small_, size} {
    if (size > kSmall || kAlwaysAllocate) {
      large_.reset(new T[size]);
      this->data = large_.get();
    }
  }
  Buffer(Index size, T value) : Buffer(size) { this->fill(value); }
  Buffer(const Buffer&) = delete;

 private:
#ifdef __SANITIZE_ADDRESS__
  static constexpr bool kAlwaysAllocate = true;  // so that the sanitizer knows the exact size
#else
  static constexpr bool kAlwaysAllocate = false;
#endif
  static constexpr Index kSmall = 8192 / sizeof(T);
  T small_[kSmall];
  std::unique_ptr<T[]> large_;
};

// Like `Buffer`, with rows.
template <class T>
class Table : public Matrix<T> {
 public:
  Table(Index rows, Index columns) : Matrix<T>{nullptr, rows, columns}, cells_(rows * columns) {
    this->data = cells_.data;
  }

 private:
  Buffer<T> cells_;
};

// Writes the indices of the entries that are `wanted`, and returns them. `room` is as long as the
// mask.
inline Span<int> indices_of(Mask mask, Span<int> room, bool wanted = true) {
  Index count = 0;
  for (Index i = 0; i < mask.size; ++i) {
    room[count] = static_cast<int>(i);
    count += mask[i] == wanted;
  }
  return room.first(count);
}

// The indices of a mask's true entries, or of its false ones.
struct Rows : Buffer<int> {
  explicit Rows(Mask mask, bool wanted = true) : Buffer<int>(mask.size) {
    size = indices_of(mask, *this, wanted).size;
  }
};

template <class T>
using KeyOf = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;
using Key = std::int64_t;

// Returns an integer that compares as the number does, with NaN as +inf. The numbers themselves
// would not do: XLA's threads take every denormal for zero.
template <class T>
KeyOf<T> sort_key(T value) {
  if constexpr (std::is_integral_v<T>) {
    return value;
  } else {
    KeyOf<T> bits, infinity;
    std::memcpy(&bits, &value, sizeof bits);
    std::memcpy(&infinity, &kInfinity<T>, sizeof bits);
    const KeyOf<T> magnitude = bits & std::numeric_limits<KeyOf<T>>::max();
    const KeyOf<T> key = bits < 0 ? -magnitude : magnitude;
    return magnitude > infinity ? infinity : key;
  }
}

template <class T>
T from_key(KeyOf<T> key) {
  const KeyOf<T> magnitude = key < 0 ? -key : key;
  T value;
  std::memcpy(&value, &magnitude, sizeof value);
  return key < 0 ? -value : value;
}

}  // namespace jaxmode
