"""The operations that touch memory give the same with typed pointers and with opaque ones."""

import ctypes

import numba
import numpy as np
import pytest
from llvmlite import ir

from fastroute.native import intrinsics, lanes
from fastroute.native.intrinsics import call_function, fetch, fetch_add, prefetch
from fastroute.native.records import record

pytestmark = pytest.mark.slow


def use_all(single, double, marks, counters, records, address):
    prefetch(records, 1)
    a, b = lanes.load(single, 1), lanes.load_window(double, 3)
    lanes.store(double, 2, lanes.add(a, lanes.load(double, 0)))
    lanes.mark_less(marks, 1, a, b, 7)
    return fetch_add(counters, 1, 5), fetch(counters, 1), call_function(address, 1.5, 2)


@pytest.mark.parametrize("opaque", [False, True])
def test_no_instruction_asks_a_pointer_for_its_type(monkeypatch, opaque):
    def opaque_data(context, builder, *array):
        address = builder.ptrtoint(data(context, builder, *array), ir.IntType(64))
        return builder.inttoptr(address, ir.PointerType())

    data = intrinsics._data
    if opaque:
        monkeypatch.setattr(intrinsics, "_data", opaque_data)
    single, double = np.arange(16, 0, -1, np.float32).reshape(2, 8), np.arange(24.0).reshape(3, 8)
    marks, counters = np.ones((2, 8), np.uint32), np.array([0, 10])
    records = np.zeros(2, record(cost=np.float64, edge=np.uint32))
    power = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int64)(pow)
    address = ctypes.cast(power, ctypes.c_void_p).value

    assert numba.njit(use_all)(single, double, marks, counters, records, address) == (10, 15, 2.25)
    assert double.ravel().tolist() == [*range(16), *[8] * 8]
    assert marks.tolist() == [[1] * 8, [1, 1, 1, 7, 7, 7, 7, 7]]
