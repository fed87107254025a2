"""Compile traced instructions to a program for the interpreter, and run it on blocks of paths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.vm import interpreter as op
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import Block, Traced, Tracer

# The work of each instruction on one path, in rough nanoseconds. Work limits count these, so that results repeat.
_WORK = np.full(op.CALL + 1, 0.12)
_WORK[[op.DIVIDE, op.SQRT, op.UNIFORM]] = 0.4
_WORK[[op.EXP, op.LOG, op.NORMAL]] = 0.8
_WORK[[op.CDF, op.LOOK_UP, op.LOAD, op.STORE]] = 1.4
_WORK[[op.QE_SHOCK, op.QE_CORRECTION]] = 4.0
_WORK[op.POWER] = 15.0

# The columns of an instruction's code, and of its numbers.
_OPERATION, _REGISTERS, _ARGUMENT = 0, slice(1, 5), 5
_SCALES, _SHIFTS, _PARAMETER = slice(0, 6, 2), slice(1, 6, 2), 6

_CHUNKS_IN_MEMORY = 2048
"""Of registers or results, for one block."""


class Program:
    """The instructions that the outputs need, with registers assigned."""

    def __init__(self, tracer: Tracer, outputs: Sequence[Traced], antithetic: bool) -> None:
        traced = len(tracer.code)
        for row, output in enumerate(outputs):
            tracer.emit(op.STORE, output, argument=row)
        slots, code, self._registers = _assign_registers(tracer)
        self._code = np.array(code, dtype=np.int64)
        self._code[:, _REGISTERS] *= CHUNK
        self._numbers = np.array([tracer.numbers[slot] for slot in slots], dtype=float)
        del tracer.code[traced:], tracer.numbers[traced:]  # The tracer can go on to another program.
        self._tables = np.concatenate(tracer.tables)
        self._functions = tracer.functions
        self._inputs = tracer.inputs
        self._calls = np.flatnonzero(self._code[:, _OPERATION] == op.CALL).tolist()
        self.rows = len(outputs)
        self.traced = traced
        """The number of instructions that were traced, needed or not."""
        self.antithetic = antithetic
        self.calls_python = bool(self._calls)
        self.work = float(_WORK[self._code[:, _OPERATION]].sum() + self._numbers[self._calls, _PARAMETER].sum())
        """Rough nanoseconds for one path."""
        rows = self.rows + int(np.count_nonzero(self._code[:, _OPERATION] == op.LOAD))
        fitting = min(32, _CHUNKS_IN_MEMORY // self._registers) if self._calls else _CHUNKS_IN_MEMORY // rows
        self.most_chunks = max(fitting, 1)
        """In one block."""

    def run(self, block: Block, inputs: Array | None = None) -> Array:
        """A row for each output, and a column for each path or, if antithetic, the mean of each pair."""
        results = np.empty((self.rows, block.chunks * (CHUNK // 2 if self.antithetic else CHUNK)))
        inputs = self._inputs(block, self.antithetic) if inputs is None else inputs
        source = np.array([block.seed, block.stream, block.first_chunk], dtype=np.uint64)
        # Chunks share their registers, which then stay in the cache, unless all must stop together for a call.
        stride = self._registers * CHUNK if self._calls else 0
        registers = _aligned_zeros(self._registers * CHUNK * (block.chunks if self._calls else 1))
        start = 0
        for stop in [*self._calls, len(self._code)]:
            code, numbers = self._code[start:stop], self._numbers[start:stop]
            op.execute(code, numbers, self._tables, registers, stride, inputs, results, source, self.antithetic)
            if stop < len(self._code):
                self._call(stop, block, registers.reshape(block.chunks, self._registers, CHUNK))
            start = stop + 1
        return results

    def _call(self, line: int, block: Block, registers: Array) -> None:
        out, *sources = self._code[line, _REGISTERS] // CHUNK
        operands = zip(sources, self._numbers[line, _SCALES], self._numbers[line, _SHIFTS], strict=True)
        function = self._functions[self._code[line, _ARGUMENT]]
        with np.errstate(all="ignore"):
            a, b, c = ((scale * registers[:, source] + shift).ravel() for source, scale, shift in operands)
            registers[:, out] = np.reshape(function(block, a, b, c), (-1, CHUNK))


def _assign_registers(tracer: Tracer) -> tuple[list[int], Sequence[tuple[int, ...]], int]:
    """The slots that are needed, their instructions, and the count of registers: a linear scan from last to first.

    A result never shares a register with its operands: the vectorised loops fall back to scalar ones on overlap.
    """
    register_of = {0: 0}
    free: list[int] = []
    count = 1
    slots, code = [], []
    for slot in range(len(tracer.code) - 1, 0, -1):
        operation, a, b, c, argument = tracer.code[slot]
        if slot not in register_of and operation != op.STORE:
            continue
        for operand in (a, b, c):
            if operand not in register_of:
                if not free:
                    free.append(count)
                    count += 1
                register_of[operand] = free.pop()
        out = register_of.pop(slot, 0)
        slots.append(slot)
        code.append((operation, out, register_of[a], register_of[b], register_of[c], argument))
        if operation != op.STORE:
            free.append(out)
    return slots[::-1], code[::-1], count


def _aligned_zeros(size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector load straddles two."""
    space = np.zeros(size + 8)
    start = -space.ctypes.data % 64 // 8
    return space[start : start + size]
