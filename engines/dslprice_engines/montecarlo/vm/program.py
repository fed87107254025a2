"""Turn a tape into a program for the machine, and run it on blocks of paths."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Values
from dslprice_engines.montecarlo.vm import interpreter as machine
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Tape

# The work of each instruction on one path, in rough nanoseconds. Work limits count these, so that results repeat.
_WORK = np.full(machine.CALL + 1, 0.12)
_WORK[[machine.DIVIDE, machine.SQRT, machine.UNIFORM]] = 0.4
_WORK[[machine.EXP, machine.LOG, machine.NORMAL]] = 0.8
_WORK[[machine.CDF, machine.LOOK_UP, machine.STORE]] = 1.4
_WORK[[machine.SHOCK, machine.CORRECTION]] = 4.0
_WORK[machine.POWER] = 15.0


class Block(NamedTuple):
    """Which paths to run. The seed, the stream and a chunk's number settle all of that chunk's draws."""

    seed: int
    stream: int
    first_chunk: int
    chunks: int


class Program:
    """The instructions that the outputs need, with registers assigned."""

    def __init__(self, tape: Tape, outputs: Sequence[Values], antithetic: bool) -> None:
        for row, output in enumerate(outputs):
            tape.write(machine.STORE, output, argument=row)
        slots, code, self._registers = _assign_registers(tape)
        self._code = np.array(code, dtype=np.int64)
        self._code[:, 1:5] *= CHUNK
        self._numbers = np.array([tape.numbers[slot] for slot in slots], dtype=float)
        self._tables = np.array(tape.tables)
        self._functions = tape.functions
        self._calls = np.flatnonzero(self._code[:, 0] == machine.CALL).tolist()
        self.rows = len(outputs)
        self.antithetic = antithetic
        self.calls_out = bool(self._calls)
        self.work = float(_WORK[self._code[:, 0]].sum() + self._numbers[self._calls, 6].sum())
        self.most_chunks = max(min(32, 2048 // self._registers), 1) if self._calls else max(2048 // self.rows, 1)

    def run(self, block: Block) -> np.ndarray:
        """A row for each output, and a column for each path or, if antithetic, the mean of each pair."""
        results = np.empty((self.rows, block.chunks * (CHUNK // 2 if self.antithetic else CHUNK)))
        source = np.array([block.seed, block.stream, block.first_chunk], dtype=np.uint64)
        # Chunks share their registers, which then stay in the cache, unless all must stop together for a call.
        stride = self._registers * CHUNK if self._calls else 0
        registers = _aligned_zeros(stride * block.chunks or self._registers * CHUNK)
        start = 0
        for stop in [*self._calls, len(self._code)]:
            code, numbers = self._code[start:stop], self._numbers[start:stop]
            machine.execute(code, numbers, self._tables, registers, stride, results, source, self.antithetic)
            if stop < len(self._code):
                self._call(stop, block, registers.reshape(block.chunks, self._registers, CHUNK))
            start = stop + 1
        return results

    def _call(self, line: int, block: Block, registers: np.ndarray) -> None:
        out, *sources = self._code[line, 1:5] // CHUNK
        scales, shifts = self._numbers[line, 0:6:2], self._numbers[line, 1:6:2]
        with np.errstate(all="ignore"):
            operands = [(a * registers[:, n] + b).ravel() for n, a, b in zip(sources, scales, shifts, strict=True)]
            registers[:, out] = np.reshape(self._functions[self._code[line, 5]](block, *operands), (-1, CHUNK))


def _assign_registers(tape: Tape) -> tuple[list[int], Sequence[tuple[int, ...]], int]:
    """The slots that are needed, their instructions, and the count of registers, in one pass from last to first.

    A result never shares a register with its operands: the vectorised loops fall back to scalar ones on overlap.
    """
    held, free, count = {0: 0}, list[int](), 1
    slots, code = [], []
    for slot in range(len(tape.code) - 1, 0, -1):
        operation, a, b, c, argument = tape.code[slot]
        out = held.pop(slot, 0)
        if not out and operation != machine.STORE:
            continue
        for operand in (a, b, c):
            if operand not in held:
                if not free:
                    free.append(count)
                    count += 1
                held[operand] = free.pop()
        slots.append(slot)
        code.append((operation, out, held[a], held[b], held[c], argument))
        if out:
            free.append(out)
    return slots[::-1], code[::-1], count


def _aligned_zeros(size: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    space = np.zeros(size + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + size]
