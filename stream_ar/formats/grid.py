"""The time grid: puts timestamped rows into evenly spaced slots, for files and live links alike."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_ar import limits
from stream_ar.errors import FormatError
from stream_ar.formats.cadence import find_cadence, tidy
from stream_ar.formats.laying import (
    NEARBY,
    WITNESSES,
    aim,
    choose_step,
    earliest,
    fine_enough,
    first_stretch,
    longest_gap,
    neatest_start,
)
from stream_ar.formats.outgoing import Outgoing
from stream_ar.formats.reorder import Counts, Window
from stream_ar.formats.tracking import Tracker
from stream_ar.messages import Break, Message
from stream_ar.samples import Floats
from stream_ar.timebase import Clock, Timebase

_LIVE_DEPTH, _FILE_DEPTH = 16, 1024  # rows that may wait behind a hole
_LIVE_SAMPLE, _FILE_SAMPLE = 32, 4096  # rows from which the rate is inferred
_FEWEST = 5  # the same, on a link that has gone quiet
_LARGEST = 2**62  # ticks, so that any difference fits an int64
_PLAIN = ("rate", "step", "clock", "regular", "_last", "_expired", "_conflicts")


class TimeGrid:
    """Turns rows with times, in ticks of `clock`, into consecutive blocks, timebases and breaks.

    `rate` is in Hz, and is inferred if it is None. A "count" has `step` counts to a sample, also
    inferred if None. A `live` grid lets a row in order leave at once, and never refuses its times.
    A file's grid looks further, and refuses times that have neither a grid nor a stated rate.
    The result does not depend on how the rows are batched.

    >>> grid = TimeGrid(["x"], rate=200.0, clock=Clock(unit=1e-3))
    >>> out = grid.push([0.0, 5.2, 9.9, 20.1], [[1.0], [2.0], [3.0], [4.0]]) + grid.flush()
    >>> [value for block in out[1:] for value in block.values[:, 0].tolist()], grid.counts.lost
    ([1.0, 2.0, 3.0, nan, 4.0], 1)
    """

    def __init__(
        self,
        channels: Sequence[str],
        *,
        rate: float | None = None,
        clock: Clock | None = None,
        step: float | None = None,
        live: bool = True,
        start: int = 0,
    ) -> None:
        self.channels, self.clock = tuple(channels), clock or Clock()
        self.rate, self.step = rate, step
        if rate and self.clock.kind != "count":
            self.step = tidy(1 / rate / self.clock.unit)
        self.counts = Counts()
        self.regular = True  # whether the first times lay on a grid of this step
        self._live = live
        most = max(4, 4 * limits.block_rows(len(self.channels)))
        depth = min(most, _LIVE_DEPTH if live else _FILE_DEPTH)
        self._sample = min(max(most, 16), _LIVE_SAMPLE if live else _FILE_SAMPLE)
        self._window = Window(len(self.channels), depth, not live, start, self.counts)
        self._tracker: Tracker | None = None
        self._early: list[tuple[Any, Floats]] = []  # rows that wait for the rate
        self._suspects: list[tuple[Any, Floats]] = []  # rows that may show a jump of the clock
        self._conflicts = 0  # the suspects that cannot be repeats or late rows
        self._last = start - 1  # the slot of the latest row to be placed
        self._expired = start  # earlier slots were given up at a deadline
        self._leap = 0  # a longer jump ahead, in slots, is a break
        self._out = Outgoing()

    @property
    def index(self) -> int:
        """The index of the next sample to leave."""
        return self._window.index

    @property
    def waiting(self) -> int:
        """The rows that are held behind a hole, or until the rate is known."""
        return len(self._early) + self._window.size - self._window.settled

    @property
    def due(self) -> float | None:
        """The time of the next sample to leave, in ticks, once there is a grid."""
        if (tracker := self._tracker) is None:
            return None
        return float(tracker.origin + tracker.fraction(self.index) + tracker.bias * tracker.step)

    def push(self, times: ArrayLike, values: ArrayLike) -> list[Message]:
        """Take rows: (n,) times, exact if they are integers, and (n, channels) values."""
        ticks = np.asarray(times)
        if ticks.size and not (ticks.min() > -_LARGEST and ticks.max() < _LARGEST):
            raise FormatError("a time is not a finite number of a clock's size")
        ticks = ticks.astype(np.int64 if ticks.dtype.kind in "iu" else np.float64, copy=False)
        rows = np.asarray(values, np.float64).reshape(len(ticks), len(self.channels))
        if np.isinf(rows).any():
            rows = np.where(np.isinf(rows), np.nan, rows)
        self._take_all(ticks, rows)
        return self._collect()

    def push_one(self, time: float, row: Sequence[float] | Floats) -> list[Message]:
        """Take one row, with less overhead than `push`."""
        if math.inf in row or -math.inf in row or not -_LARGEST < time < _LARGEST:
            return self.push([time], np.array([row]))
        if type(time) not in (int, float):
            time = int(time) if isinstance(time, Integral) else float(time)
        self._take(time, np.asarray(row, np.float64))
        return self._collect()

    def release(self) -> list[Message]:
        """Give up the holes that rows are waiting behind, as when a link has gone quiet."""
        if len({time for time, _ in self._early}) >= _FEWEST:
            self._begin()
        self._window.give_up()
        return self._collect()

    def flush(self) -> list[Message]:
        """Let everything out, as at the end of the stream."""
        if self._early:
            self._begin()
        while self._suspects:
            if self._slot(self._suspects[0][0]) > self._window.top:
                self._break()
            else:
                self._dismiss()
        return self.release()

    def advance(self, time: float) -> list[Message]:
        """Let out every slot up to a time, in ticks. Those that have no row yet are lost."""
        if self._tracker is None:
            return []
        stop = self._tracker.base + math.floor(self._tracker.position(time) + 1e-6) + 1
        self._window.give_up(min(stop, self._window.next + self._leap))
        self._expired = max(self._expired, min(stop, self._window.next))
        return self._collect()

    def _take_all(self, times: NDArray[Any], rows: Floats) -> None:
        done = 0
        while done < len(times):
            count = self._take_run(times[done:], rows[done:])
            if count < NEARBY:  # where runs are short, single rows are quicker
                single = slice(done + count, done + NEARBY)
                for time, row in zip(times[single].tolist(), rows[single], strict=True):
                    self._take(time, row)
            done += max(count, NEARBY)

    def _take_run(self, times: NDArray[Any], rows: Floats) -> int:
        """Take the leading rows that simply follow on, all at once, and return how many."""
        tracker, top = self._tracker, self._window.top
        if tracker is None or tracker.loose or self._suspects:
            return 0
        if len(times) < NEARBY or self._last > top:
            return 0
        positions = tracker.position(times[: tracker.until_fit]).clip(-_LARGEST, _LARGEST)
        steps = np.floor(positions + 0.5)
        slots, misfits = steps.astype(np.int64) + tracker.base, positions - steps
        moves = slots - np.concatenate([[top], slots[:-1]])
        odd = (moves < 1) | (moves > self._leap) | (np.abs(misfits) > tracker.reach)
        count = int(odd.argmax()) if odd.any() else len(odd)
        if count:
            self._window.extend(slots[:count], misfits[:count] + tracker.bias, rows[:count])
            tracker.follow(times[:count], slots[:count])
            self._placed(tracker, int(slots[count - 1]))
        return count

    def _take(self, time: Any, row: Floats) -> None:
        if self._tracker is None:
            self._early.append((time, row.copy()))
            if len(self._early) >= (1 if self._live and self.step else self._sample):
                self._begin()
            return
        if self._suspects and not self._continues(time):
            self._dismiss()
        slot = self._slot(time)
        if self._suspects or self._is_odd(slot):
            self._suspect(time, slot, row)
        else:
            self._place(time, row)

    def _slot(self, time: Any) -> int:
        assert self._tracker
        position = max(-_LARGEST, min(_LARGEST, self._tracker.position(time)))
        return self._tracker.base + math.floor(position + 0.5)

    def _place(self, time: Any, row: Floats) -> None:
        assert self._tracker
        bias = self._tracker.bias
        slot, misfit = self._tracker.follow_one(time)
        self.counts.rephased += self._tracker.bias != bias
        self._window.add(slot, misfit, row)
        self._placed(self._tracker, slot)

    def _placed(self, tracker: Tracker, slot: int) -> None:
        self._last = slot
        if tracker.until_fit > 0:
            return
        tracker.fit()
        index, old = max(slot + 1, self._window.next), self._out.latest
        assert old
        if index > old.index and tracker.departs(
            index, old.fraction + (index - old.index) * old.step
        ):
            self._announce(index, tracker.fraction(index))

    def _announce(self, index: int, fraction: float) -> None:
        assert self._tracker
        origin, step = self._tracker.origin, self._tracker.step
        self._out.announce(Timebase(index, origin, step, self.clock, fraction))

    def _is_odd(self, slot: int) -> bool:
        window = self._window
        if slot >= self._last:
            return slot - window.top > self._leap
        if slot < window.next or window.find(slot) is not None:
            return True
        return self._last - slot > NEARBY and slot != window.next

    def _continues(self, time: Any) -> bool:
        """Whether a row follows on from the suspects, and not from the rows before them."""
        slot, before = self._slot(time), self._slot(self._suspects[-1][0])
        if before > self._window.top:
            return slot - self._window.top > self._leap
        return before <= slot <= min(self._last, before + 4 * NEARBY)

    def _suspect(self, time: Any, slot: int, row: Floats) -> None:
        """Hold a row that is out of place, and judge the run of such rows."""
        window = self._window
        self._suspects.append((time, row.copy()))
        if (place := window.find(slot)) is not None:
            self._conflicts += not window.holds(place, row)
        else:
            self._conflicts += slot > window.top or slot < window.oldest() - NEARBY
        if self._conflicts >= WITNESSES:
            self._break()
        elif len(self._suspects) >= max(4 * NEARBY, window.depth):
            # So many late rows mean that the grid has run ahead of the clock. And a signal that
            # stands still only seems to be repeated.
            still = all(np.array_equal(row, other, True) for _, other in self._suspects)
            stranded = place is None and self._expired <= slot < window.next
            if still or stranded:
                self._break()
            else:
                self._dismiss()

    def _dismiss(self) -> None:
        """The suspects were repeats, late rows or wild times after all."""
        suspects, self._suspects, self._conflicts = self._suspects, [], 0
        window = self._window
        for time, row in suspects:
            slot = self._slot(time)
            if window.next <= slot <= window.top + self._leap:
                self._place(time, row)
            elif slot < window.next and window.find(slot) is not None:
                assert self._tracker
                misfit = self._tracker.position(time) + self._tracker.bias + self._tracker.base
                window.add(slot, misfit - slot, row)
            else:
                self.counts.late += 1

    def _break(self) -> None:
        """Begin a new stretch of the grid at the first suspect."""
        suspects, self._suspects, self._conflicts = self._suspects, [], 0
        tracker, window, timebase = self._tracker, self._window, self._out.latest
        assert tracker and timebase and self.rate
        window.give_up()
        self._out.send(window, self.rate, self.channels)
        time = suspects[0][0]
        before = timebase.text(window.next - 1)
        after = replace(timebase, index=0, origin=time, fraction=0.0).text(0)
        moved = "went back" if self._slot(time) < window.next else "leapt"
        self._out.interrupt(Break(window.next, f"the clock {moved} from {before} to {after}"))
        self.counts.breaks += 1
        window.forget()
        self._tracker = tracker.restarted(time, window.next)
        self._announce(window.next, 0.0)
        self._last = window.next - 1
        for time, row in suspects:
            self._take(time, row)

    def _begin(self) -> None:
        """Lay the grid through the first rows, and put them on it."""
        times = [time for time, _ in self._early]
        ticks = np.array(times, np.int64 if {*map(type, times)} == {int} else np.float64)
        first = first_stretch((ticks - ticks[0]).astype(np.float64))
        cadence = find_cadence(first, self.step)
        stated = self.step is not None
        step = self.step = self.step or choose_step(first, cadence, self.clock, self._live)
        if cadence and abs(cadence.step / step - 1) > 0.02:
            cadence = None
        self.regular = cadence is not None or len(first) < _FEWEST
        if self.clock.kind == "count":
            self.rate = self.rate or 1.0
            self.clock = replace(self.clock, unit=1 / (self.rate * step))
        self.rate = self.rate or tidy(1 / (step * self.clock.unit))
        self.clock = fine_enough(self.clock, step)
        self._leap = longest_gap(1 / self.rate, len(self.channels))
        origin = earliest(times, step, self._window.depth)
        rigid = not self.regular or self.clock.kind in ("count", "month")
        tracker = self._tracker = Tracker(origin, self.index, step, step, rigid)
        if cadence and not rigid and len(first) >= NEARBY:
            aim(tracker, cadence, first - (origin - times[0]), stated)
        self._announce(self.index, neatest_start(tracker, len(first)))
        rows, self._early = np.array([row for _, row in self._early]), []
        self._take_all(ticks, rows)

    def _collect(self) -> list[Message]:
        if self.rate and self._window.index < self._window.next:
            self._out.send(self._window, self.rate, self.channels)
        return self._out.take()

    def state(self) -> dict[str, Any]:
        """All that `restore` needs, in values that the codec can pack."""
        return {name: getattr(self, name) for name in _PLAIN} | {
            "version": 1,
            "channels": self.channels,
            "live": self._live,
            "leap": self._leap,
            "counts": asdict(self.counts),
            "window": self._window.state(),
            "tracker": self._tracker and asdict(self._tracker),
            "early": list(self._early),
            "suspects": list(self._suspects),
            "timebase": self._out.latest,
            "in_force": self._out.in_force,
            "changes": list(self._out.changes),
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Self:
        """The grid as it was. It repeats its timebase before its next block."""
        state = deepcopy(dict(state))
        grid = cls(state["channels"], live=state["live"])
        vars(grid).update({name: state[name] for name in _PLAIN})
        vars(grid.counts).update(state["counts"])
        vars(grid._window).update(state["window"])
        grid._leap = state["leap"]
        grid._tracker = state["tracker"] and Tracker(**state["tracker"])
        grid._early = [(time, row) for time, row in state["early"]]
        grid._suspects = [(time, row) for time, row in state["suspects"]]
        grid._out = Outgoing(state["timebase"], state["in_force"], state["changes"])
        grid._out.repeat(grid.index)
        return grid
