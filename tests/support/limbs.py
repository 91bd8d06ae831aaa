"""A product through the number formats alone, which checks their invariants on the way."""

from types import SimpleNamespace

import numpy as np

from sc3._core import formats


def _largest_squared_norm(rows):
    # Entries are below 2**31, so the halves of their squares add up within int64.
    squares = rows.astype(np.int64) ** 2
    halves = zip((squares >> 31).sum(axis=1), (squares & 2**31 - 1).sum(axis=1), strict=True)
    return max(((int(high) << 31) + int(low) for high, low in halves), default=0)


def multiply(a, x, *, y_dtype=np.int64, **settings):
    with np.errstate(all="raise"):
        plan = formats.plan(a, **settings)
        limbs = plan.encode_rows(a, 0, len(a))
        operand = plan.encode_operand(x)
        columns = operand.integers

        shape = formats.real_shape(a.shape, a.dtype)
        assert limbs.shape == (len(a) * plan.limbs, shape[1])
        assert limbs.dtype == plan.limb_dtype
        assert columns.dtype in (np.int8, np.int16, np.int32)
        assert columns.flags.c_contiguous
        least, most = int(limbs.min(initial=0)), int(limbs.max(initial=0))
        packet, summed = np.iinfo(plan.repair_dtype), 1 if formats.is_wide(*shape) else 64
        assert packet.min <= summed * least <= summed * most <= packet.max <= 2**31
        assert summed**2 * _largest_squared_norm(limbs) * _largest_squared_norm(columns.T) < 2**106

        decoded = plan.decode(operand, limbs.astype(y_dtype) @ columns.astype(y_dtype))
        value, factors = decoded.value, decoded.bound_factors
        bound = None if factors is None else formats.bound_from_factors(factors, value)
        lost = operand.may_lose_digits and plan.has_lost_digits(a, x, decoded)
    assert value.dtype == plan.result_dtype(x.dtype)
    return SimpleNamespace(
        plan=plan,
        limbs=limbs,
        columns=columns,
        value=value,
        factors=factors,
        bound=bound,
        lost=lost,
        screened=not operand.may_lose_digits,
    )
