import numpy as np
import pytest

from fastroute.native.threads import Team
from fastroute.solver.latency.master.pas import EXTRA, PAS, SEGMENT, PasBuffer, PasList


@pytest.mark.parametrize("room", [0, 7, 100])
def test_a_buffer_holds_every_part_whether_or_not_it_had_room(room):
    buffer, places = PasBuffer([room] * 5), []
    for size in range(1, 7):
        pas, segments = np.zeros(1, PAS), np.zeros(size, SEGMENT)
        pas["segments"] = pas["arcs"] = segments["flow"] = size
        pas["nodes"], arcs = 1, np.full(size, size, np.uint32)
        places.append(buffer.append(PasList(pas, segments, np.ones(1), arcs, np.empty(0, EXTRA))))
    whole = buffer.joined(Team(1))
    for size, (pas, place) in enumerate(zip(whole.records, places, strict=True), 1):
        assert whole.segments["flow"][place].tolist() == [size] * size
        assert (pas["first_segment"], pas["first_node"]) == (place.start, size - 1)
        assert whole.arcs[pas["first_arc"] :][:size].tolist() == [size] * size
