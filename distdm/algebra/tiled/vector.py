"""Operations on one tile, written as LLVM vector instructions.

Plain loops reach a tenth of this speed. LLVM maps the vectors to AVX-512, AVX2 or NEON, whichever
the host has. A tile is named by a C-contiguous stack of shape (n, AREA) and an index into it.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from distdm.algebra.matrix import BLOCK as TILE

AREA = TILE * TILE
# Half of the registers hold sums, the rest operands: 16 × 512 bits with AVX-512, 8 × 256 with AVX2,
# and 16 × 128 with NEON.
_ACCUMULATOR_BITS = 16 * 512 if binding.get_host_cpu_features().get("avx512f") else 8 * 256
_CACHE_LINE_BYTES = 64
_INDEX, _LANE = ir.IntType(64), ir.IntType(32)


class _Tile:
    """Emits the loads and stores for one tile."""

    def __init__(self, context: Any, builder: Any, stack_type: Any, stack: Any, start: Any) -> None:
        self.builder = builder
        self.bits = stack_type.dtype.bitwidth
        self.scalar = context.get_value_type(stack_type.dtype)
        data = context.make_array(stack_type)(context, builder, stack).data
        self.base = builder.gep(data, [start])

    def at(self, address: Any) -> "_Tile":
        """A tile of the same precision, anywhere in memory."""
        other = copy(self)
        other.base = self.builder.inttoptr(address, self.base.type)
        return other

    def address(self, offset: int, lanes: int | None = None) -> Any:
        element = self.builder.gep(self.base, [_INDEX(offset)])
        if lanes is None:
            return element
        return self.builder.bitcast(element, ir.VectorType(self.scalar, lanes).as_pointer())

    def load(self, offset: int = 0, lanes: int = AREA) -> Any:
        return self.builder.load(self.address(offset, lanes), align=self.bits // 8)

    def store(self, vector: Any, offset: int = 0) -> None:
        self.builder.store(vector, self.address(offset, vector.type.count), align=self.bits // 8)

    def load_double(self) -> Any:
        wide = ir.VectorType(ir.DoubleType(), AREA)
        return self.load() if self.bits == 64 else self.builder.fpext(self.load(), wide)

    def spread(self, double: Any) -> Any:
        scalar = double if self.bits == 64 else self.builder.fptrunc(double, self.scalar)
        return _broadcast(self.builder, scalar, AREA)


def _emitter(
    result: Any,
    stacks: tuple[Any, ...],
    scalars: int,
    emit: Callable[..., Any],
    strides: tuple[int, ...] = (AREA,) * 3,
    scalar: Any = types.float64,
) -> Any:
    """Signature and code for arguments (stack, index, …, scalars), from emit(builder, tiles, …)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        starts = [builder.mul(args[2 * n + 1], _INDEX(strides[n])) for n in range(len(stacks))]
        tiles = [_Tile(context, builder, s, args[2 * n], starts[n]) for n, s in enumerate(stacks)]
        value = emit(builder, *tiles, *args[2 * len(stacks) :])
        return context.get_dummy_value() if value is None else value

    arguments = [kind for stack in stacks for kind in (stack, types.int64)]
    return result(*arguments, *[scalar] * scalars), generate


def _shuffle(builder: Any, vector: Any, lanes: list[int], second: Any = None) -> Any:
    mask = ir.VectorType(_LANE, len(lanes))([_LANE(lane) for lane in lanes])
    return builder.shuffle_vector(vector, vector if second is None else second, mask)


def _broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    vector = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, _LANE(0))
    return _shuffle(builder, vector, [0] * lanes)


def _fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    bits = 64 if isinstance(a.type.element, ir.DoubleType) else 32
    function = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(a.type, [a.type] * 3),
        f"llvm.fmuladd.v{a.type.count}f{bits}",
    )
    return builder.call(function, [a, b, c])


def _sum_lanes(builder: Any, vector: Any) -> Any:
    while vector.type.count > 1:
        half = vector.type.count // 2
        low, high = list(range(half)), list(range(half, 2 * half))
        vector = builder.fadd(_shuffle(builder, vector, low), _shuffle(builder, vector, high))
    return builder.extract_element(vector, _LANE(0))


def _emit_products(builder: Any, cs: list[_Tile], a: _Tile, bs: list[_Tile]) -> None:
    """c += a @ b for one or two pairs (c, b). Two are taken side by side as one wide tile, which
    halves the loads of a's entries, and fills AVX-512's registers in single precision too."""
    lanes = TILE * len(cs)

    def row(tiles: list[_Tile], n: int) -> Any:
        parts = [tile.load(n * TILE, TILE) for tile in tiles]
        return _shuffle(builder, parts[0], list(range(lanes)), parts[-1])

    rows_at_once = min(TILE, _ACCUMULATOR_BITS // (lanes * a.bits))
    for first in range(0, TILE, rows_at_once):
        sums = {i: row(cs, i) for i in range(first, first + rows_at_once)}
        for k in range(TILE):
            b_row = row(bs, k)
            for i in sums:
                a_ik = _broadcast(builder, builder.load(a.address(i * TILE + k)), lanes)
                sums[i] = _fused(builder, a_ik, b_row, sums[i])
        for i, summed in sums.items():
            for n, c in enumerate(cs):
                c.store(_shuffle(builder, summed, list(range(n * TILE, (n + 1) * TILE))), i * TILE)


@intrinsic
def address_of(typing: Any, a: Any, i: Any) -> Any:
    """Where a[i] is, so that one list can name tiles of several stacks."""
    return _emitter(types.uint64, (a,), 0, lambda builder, t: builder.ptrtoint(t.base, _INDEX))


@intrinsic
def multiply_add(typing: Any, c: Any, i: Any, a: Any, j: Any, b: Any) -> Any:
    """c[i] += a[j] @ (the tile at address b)"""

    def emit(builder: Any, target: _Tile, left: _Tile, right: Any) -> None:
        _emit_products(builder, [target], left, [left.at(right)])

    return _emitter(types.void, (c, a), 1, emit, scalar=types.uint64)


@intrinsic
def multiply_add_two(
    typing: Any, c: Any, i: Any, d: Any, j: Any, a: Any, k: Any, b: Any, e: Any
) -> Any:
    """c[i] += a[k] @ (the tile at address b), and d[j] += a[k] @ (that at e)"""

    def emit(builder: Any, one: _Tile, two: _Tile, left: _Tile, *addresses: Any) -> None:
        rights = [left.at(address) for address in addresses]
        if 2 * TILE * left.bits * TILE // 2 <= _ACCUMULATOR_BITS:  # room for half of the rows
            _emit_products(builder, [one, two], left, rights)
        else:
            _emit_products(builder, [one], left, rights[:1])
            _emit_products(builder, [two], left, rights[1:])

    return _emitter(types.void, (c, d, a), 2, emit, scalar=types.uint64)


@intrinsic
def add_scaled(typing: Any, c: Any, i: Any, a: Any, j: Any, factor: Any) -> Any:
    """c[i] += factor * a[j]"""

    def emit(builder: Any, target: _Tile, source: _Tile, scale: Any) -> None:
        target.store(_fused(builder, target.spread(scale), source.load(), target.load()))

    return _emitter(types.void, (c, a), 1, emit)


@intrinsic
def add_times_row(typing: Any, c: Any, i: Any, a: Any, j: Any, rows: Any, k: Any) -> Any:
    """c[i] += a[j] * rows[k], entry by entry along each row, for c and (n, TILE) rows of doubles"""

    def emit(builder: Any, target: _Tile, source: _Tile, line: _Tile) -> None:
        repeated = _shuffle(builder, line.load(0, TILE), list(range(TILE)) * TILE)
        target.store(_fused(builder, source.load_double(), repeated, target.load()))

    return _emitter(types.void, (c, a, rows), 0, emit, strides=(AREA, AREA, TILE))


@intrinsic
def copy_scaled(typing: Any, c: Any, i: Any, a: Any, j: Any, factor: Any) -> Any:
    """c[i] = factor * a[j]"""

    def emit(builder: Any, target: _Tile, source: _Tile, scale: Any) -> None:
        target.store(builder.fmul(target.spread(scale), source.load()))

    return _emitter(types.void, (c, a), 1, emit)


@intrinsic
def copy_transposed(typing: Any, c: Any, i: Any, a: Any, j: Any) -> Any:
    """c[i] = a[j].T"""

    def emit(builder: Any, target: _Tile, source: _Tile) -> None:
        rows = [source.load(r * TILE, TILE) for r in range(TILE)]
        step = 1
        while step < TILE:  # swap the off-diagonal halves of ever larger blocks
            upper = [n + TILE - step if n & step else n for n in range(TILE)]
            lower = [n + TILE if n & step else n + step for n in range(TILE)]
            for r in (r for r in range(TILE) if not r & step):
                top, bottom = rows[r], rows[r + step]
                rows[r] = _shuffle(builder, top, upper, bottom)
                rows[r + step] = _shuffle(builder, top, lower, bottom)
            step *= 2
        for r, row in enumerate(rows):
            target.store(row, r * TILE)

    return _emitter(types.void, (c, a), 0, emit)


@intrinsic
def clear(typing: Any, c: Any, i: Any) -> Any:
    """c[i] = 0"""

    def emit(builder: Any, target: _Tile) -> None:
        target.store(ir.VectorType(target.scalar, AREA)(None))

    return _emitter(types.void, (c,), 0, emit)


@intrinsic
def keep_where(typing: Any, c: Any, i: Any, mask: Any, j: Any) -> Any:
    """c[i] = 0 wherever mask[j] is 0"""

    def emit(builder: Any, target: _Tile, pattern: _Tile) -> None:
        values, flags = target.load(), pattern.load()
        wanted = builder.fcmp_unordered("!=", flags, flags.type(None))
        target.store(builder.select(wanted, values, values.type(None)))

    return _emitter(types.void, (c, mask), 0, emit)


@intrinsic
def square_norm(typing: Any, a: Any, i: Any) -> Any:
    """Σ a[i]², in the tile's own precision"""

    def emit(builder: Any, tile: _Tile) -> Any:
        values = tile.load()
        result = _sum_lanes(builder, builder.fmul(values, values))
        return result if tile.bits == 64 else builder.fpext(result, ir.DoubleType())

    return _emitter(types.float64, (a,), 0, emit)


@intrinsic
def dot(typing: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """Σ a[i] b[j], in double precision"""

    def emit(builder: Any, left: _Tile, right: _Tile) -> Any:
        return _sum_lanes(builder, builder.fmul(left.load_double(), right.load_double()))

    return _emitter(types.float64, (a, b), 0, emit)


@intrinsic
def square_distance(typing: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """Σ (a[i] − b[j])², in double precision"""

    def emit(builder: Any, left: _Tile, right: _Tile) -> Any:
        difference = builder.fsub(left.load_double(), right.load_double())
        return _sum_lanes(builder, builder.fmul(difference, difference))

    return _emitter(types.float64, (a, b), 0, emit)


@intrinsic
def prefetch(typing: Any, a: Any, i: Any) -> Any:
    """Start to bring a[i] into the cache."""

    def emit(builder: Any, tile: _Tile) -> None:
        byte_pointer = ir.IntType(8).as_pointer()
        function = builder.module.declare_intrinsic(
            "llvm.prefetch",
            [byte_pointer],
            ir.FunctionType(ir.VoidType(), [byte_pointer, _LANE, _LANE, _LANE]),
        )
        for_reading, keep_near, data_cache = _LANE(0), _LANE(3), _LANE(1)
        for offset in range(0, AREA, 8 * _CACHE_LINE_BYTES // tile.bits):
            line = builder.bitcast(tile.address(offset), byte_pointer)
            builder.call(function, [line, for_reading, keep_near, data_cache])

    return _emitter(types.void, (a,), 0, emit)
