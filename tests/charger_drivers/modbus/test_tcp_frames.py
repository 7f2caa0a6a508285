"""Cutting a stream of bytes into Modbus TCP frames."""

import pytest

from charger_drivers.modbus.framing import frame_stream

READ = bytes.fromhex("0102 0000 0006 11 03006b0003")
OF_ANOTHER_PROTOCOL = bytes.fromhex("0103 0001 0003 11 0300")
SHORTEST = bytes.fromhex("0104 0000 0002 ff 07")


@pytest.mark.parametrize("wrong_length", ["0000", "0001", "00ff"])
@pytest.mark.parametrize("piece_bytes", [1, 5, 7, 100])
def test_the_frames_before_a_wrong_length_are_kept_and_none_after_it(wrong_length, piece_bytes):
    data = READ + OF_ANOTHER_PROTOCOL + SHORTEST + bytes.fromhex("0105 0000" + wrong_length) + READ
    stream = frame_stream("tcp", is_server=True)
    for at in range(0, len(data), piece_bytes):
        stream.feed(memoryview(data)[at : at + piece_bytes])
    assert list(stream.whole) == [(0x11, 0x0102, bytes.fromhex("03006b0003")), (0xFF, 0x0104, b"\x07")]
    assert stream.is_broken

    stream.clear()
    stream.feed(SHORTEST)
    assert (list(stream.whole), stream.is_broken) == ([(0xFF, 0x0104, b"\x07")], False)
