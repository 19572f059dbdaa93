// Non-dominated sorting. The definitions are in fronts.py.
#pragma once

#include "sweep.h"
#include "two_objectives.h"

namespace jaxmode {

// Peels fronts off a block until they hold `count` rivals, or all. On entry, `number` holds the
// earliest front that each rival can be in. Calls `take(number, rivals)` for each front.
template <class Take>
void peel(const Block& block, Index count, Span<int> number, Take take) {
  Set dominators[kBlock], left{};
  int waiting[kBlock], front_number = std::numeric_limits<int>::max();
  block.compare_rivals([&](Index rival, const Block::Comparison& found) {
    dominators[rival] = found.no_worse & found.better;
    left |= only(waiting[rival] = static_cast<int>(rival));
    front_number = lesser(front_number, number[rival]);
  });
  Span<int> rest{waiting, number.size};
  for (; rest.size > 0 && number.size - rest.size < count; ++front_number) {
    Index staying = 0;
    for (const int rival : rest) {
      const int own = greater(number[rival], front_number + meet(dominators[rival], left));
      number[rival] = own;
      waiting[staying] = rival;
      staying += own > front_number;
    }
    if (staying == rest.size) continue;
    rest = rest.first(staying);
    Set still_left{};
    for (const int rival : rest) still_left |= only(rival);
    take(front_number, left & ~still_left);
    left = still_left;
  }
}

// Like `sweep_fronts`, for any number of objectives: a block at a time. O(M N² / 256).
template <class T>
int number_in_blocks(Matrix<const T> f, Span<const int> rows, Index count, Span<int> number) {
  const SortedPoints points(f, rows);
  Buffer<int> own(rows.size, 0), sizes(rows.size + 1, 0);
  for (Index start = 0; start < rows.size; start += kBlock) {
    const Index end = std::min(start + kBlock, rows.size);
    const SortedPoints rivals(f, rows.slice(start, end));
    const Block block(rivals);
    Set fronts[kBlock];
    int numbers[kBlock], found = 0;
    peel(block, kBlock, own.slice(start, end), [&](int front_number, Set front) {
      numbers[found] = front_number;
      fronts[found++] = front;
    });
    Table<int> past(f.columns, end - start);
    block.compare_with(points, past, [&](Index point, const Block::Comparison& comparison) {
      for (int i = found - 1; point >= end && i >= 0 && numbers[i] >= own[point]; --i) {
        if (meet(comparison.no_worse & comparison.better, fronts[i])) own[point] = numbers[i] + 1;
      }
    });
  }
  for (Index i = 0; i < rows.size; ++i) ++sizes[number[rows[i]] = own[i]];
  int last = 0;
  for (Index total = sizes[0]; total < std::min(count, rows.size); total += sizes[last]) ++last;
  return last;
}

// Numbers the fronts of many members from 0, at least until they hold `count` of them. Returns the
// number of the last front that this takes. The other members get higher numbers.
template <class T>
int number_many(Matrix<const T> f, Mask member, Index count, Span<int> number) {
  Rows rows(member);
  sort_lexicographically(f, rows);
  return sweep_is_faster(rows.size, f.columns) ? sweep_fronts(f, rows, count, number)
                                               : number_in_blocks(f, rows, count, number);
}

// Like `number_many`, for one block of sorted rows.
inline int number_few(const SortedPoints& sorted, Span<const int> rows, Index count,
                      Span<int> number) {
  Buffer<int> own(rows.size, 0);
  int last = 0;
  peel(Block(sorted), count, own, [&](int front_number, Set) { last = front_number; });
  for (Index i = 0; i < rows.size; ++i) number[rows[i]] = own[i];
  return last;
}

template <class T>
void number_fronts(Matrix<const T> f, Mask member, Index count, Span<int> number) {
  number.fill(static_cast<int>(f.rows));
  if (f.columns <= 2) {
    number_along(Line(f, member), count, number);
  } else if (const Rows rows(member); rows.size > kBlock) {
    number_many(f, member, count, number);
  } else {
    number_few(SortedPoints(f, rows), rows, count, number);
  }
}

template <class T>
void leaders(Matrix<const T> f, Mask member, Span<Flag> leads) {
  Buffer<int> number(f.rows);
  number_fronts(f, member, 1, number);
  for (Index i = 0; i < f.rows; ++i) leads[i] = number[i] == 0;
}

template <class T>
void ranks(Matrix<const T> f, Mask member, Span<int> rank) {
  number_fronts(f, member, f.rows, rank);
}

// Numbers the marked ones of the sorted rows along each objective. Others get the number of rows.
inline void write_places(const SortedColumns& sorted, Span<const int> rows, Mask marked,
                         Matrix<int> place) {
  const int none = static_cast<int>(place.columns);
  place.flat().fill(none);
  for (Index m = 0; m < place.rows; ++m) {
    int next = 0;
    for (const int point : sorted.order[m]) {
      place[m][rows[point]] = next;
      next += marked[rows[point]];
    }
    for (Index i = 0; i < none; ++i) place[m][i] = select(marked[i], place[m][i], none);
  }
}

template <class T>
void split_fronts(Matrix<const T> f, Mask member, int count, Span<Flag> ahead, Span<Flag> last,
                  Matrix<int> place) {
  Buffer<int> number(f.rows, std::numeric_limits<int>::max());
  const auto split_at = [&](int last_number) {
    for (Index i = 0; i < number.size; ++i) ahead[i] = number[i] < last_number;
    for (Index i = 0; i < number.size; ++i) last[i] = number[i] == last_number;
  };
  count = std::max(count, 1);
  if (f.columns <= 2) {
    const Line line(f, member);
    split_at(number_along(line, count, number));
    write_places(line, last, place);
  } else if (const Rows rows(member); rows.size <= kBlock) {
    const SortedPoints sorted(f, rows);
    split_at(number_few(sorted, rows, count, number));
    write_places(sorted, rows, last, place);
  } else {
    split_at(number_many(f, member, count, number));
    const Rows last_rows(last);
    write_places(SortedColumns(f, last_rows), last_rows, last, place);
  }
}

}  // namespace jaxmode
