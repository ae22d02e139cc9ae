# Many Welfords in one array, each with its sums and latest value. A row of zeros is empty.

cdef struct StatsRow:
    int64_t count
    double mean, squares, low, high, gains, losses, last
    int64_t last_time


cdef inline void take_if_later(StatsRow *row, double value, int64_t time) noexcept nogil:
    """An unknown value is NaN at the earliest time. At equal times the greater value wins."""
    if time > row.last_time or (time == row.last_time and (value > row.last or row.last != row.last)):
        row.last, row.last_time = value, time


cdef inline void add_value(StatsRow *row, double value, int64_t time) noexcept nogil:
    if not row.count:
        row[0] = StatsRow(0, 0, 0, value, value, 0, 0, value, time)
    cdef double step = value - row.mean, gain = (value + fabs(value)) * 0.5
    row.count += 1
    row.mean += step * (1.0 / row.count)
    row.squares += step * (value - row.mean)
    row.low, row.high = min(row.low, value), max(row.high, value)
    row.gains += gain
    row.losses += value - gain
    take_if_later(row, value, time)


def update_stats(uint8_t[::1] table, const int64_t[::1] rows, const double[::1] values,
                 const int64_t[::1] times, double limit):
    cdef StatsRow *stats = <StatsRow *>&table[0]
    cdef StatsRow first = stats[0]
    cdef bint grouped = rows is not None
    cdef Py_ssize_t i
    with nogil:
        if grouped:
            for i in range(values.shape[0]):
                if fabs(values[i]) <= limit:
                    add_value(stats + rows[i], values[i] + 0.0, times[i])
        else:
            for i in range(values.shape[0]):
                if fabs(values[i]) <= limit:
                    add_value(&first, values[i] + 0.0, times[i])
            stats[0] = first


def gather_stats(uint8_t[::1] table, const uint8_t[::1] sources, const int64_t[::1] targets):
    cdef const StatsRow *source
    cdef StatsRow *row
    cdef double gap, share
    cdef Py_ssize_t i
    with nogil:
        for i in range(targets.shape[0]):
            source = <const StatsRow *>&sources[0] + i
            if targets[i] < 0 or not source.count:
                continue
            row = <StatsRow *>&table[0] + targets[i]
            if not row.count:
                row[0] = source[0]
                continue
            gap, share = source.mean - row.mean, <double>source.count / (row.count + source.count)
            row.low, row.high = min(row.low, source.low), max(row.high, source.high)
            row.mean = min(max(row.mean + gap * share, row.low), row.high)
            row.squares = row.squares + source.squares + gap * gap * share * row.count
            row.count += source.count
            row.gains += source.gains
            row.losses += source.losses
            take_if_later(row, source.last, source.last_time)
