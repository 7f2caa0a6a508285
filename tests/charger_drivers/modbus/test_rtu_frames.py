"""Finding RTU frames in a stream of bytes."""

from hypothesis import given
from hypothesis import strategies as st

from charger_drivers.modbus.framing import frame_stream
from tests.charger_drivers.modbus.terminals import framed


def frames_in(stream, *pieces):
    for piece in pieces:
        stream.feed(piece)
    return [(unit, pdu.hex()) for unit, _, pdu in stream.whole]


def test_the_checksum_is_that_of_the_standard_s_example():
    assert framed("1103006b0003").hex() == "1103006b00037687"
    assert (
        frame_stream("rtu", is_server=False).encode(17, 0, bytes.fromhex("03006b0003"))[-2:].hex() == "7687"
    )


@given(noise=st.binary(max_size=300), cut=st.integers(0, 8))
def test_a_request_is_found_behind_any_noise_and_however_it_is_cut(noise, cut):
    request = framed("0506010500a0")
    found = frames_in(frame_stream("rtu", is_server=True), noise + request[:cut], request[cut:])
    assert found[-1] == (5, "06010500a0")


def test_a_request_is_found_behind_the_start_of_a_long_one():
    cut_short = bytes.fromhex("011000000064c8")
    assert frames_in(frame_stream("rtu", is_server=True), cut_short, framed("010300000001")) == [
        (1, "0300000001")
    ]


def test_a_silence_ends_a_frame_and_keeps_those_that_were_whole():
    stream, request = frame_stream("rtu", is_server=True), framed("010300000001")
    stream.feed(framed("020300000001") + request[:4])
    stream.note_silence()
    assert frames_in(stream, request[4:]) == [(2, "0300000001")]


def test_data_that_looks_like_another_unit_s_frame_does_not_break_up_a_reply():
    stream = frame_stream("rtu", is_server=False)
    stream.encode(1, 0, bytes.fromhex("0300000004"))
    data = framed("098302").hex() + "000000"
    reply = framed(f"010308{data}")
    assert frames_in(stream, *(bytes([byte]) for byte in reply)) == [(1, f"0308{data}")]
