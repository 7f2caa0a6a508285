"""The limits on what a frame may hold."""

import pytest

from charger_drivers.ocpp.frames import RpcError, read_frame
from charger_drivers.ocpp.schemas import check_call


def nested(levels):
    return '[2,"x","Authorize",{"idTag":' + "[" * (levels - 2) + "]" * (levels - 2) + "}]"


def test_32_levels_are_read_however_many_arrays_stand_side_by_side():
    assert read_frame(nested(32)).id == "x"
    assert len(read_frame('[3,"x",{"a":[' + ",".join(["[{}]"] * 500) + "]}]").rest[0]["a"]) == 500


@pytest.mark.parametrize("levels", [33, 150, 980, 400_000])
def test_a_deeper_frame_is_refused(levels):
    with pytest.raises(ValueError, match=r"32 levels|recursion limit"):
        read_frame(nested(levels))


@pytest.mark.parametrize("number", ["1" + "0" * 16, "-1" + "0" * 400, "1e999", "1e16"])
def test_a_number_beyond_any_use_is_refused(number):
    [payload] = read_frame(f'[3,"x",{{"connectorId":1,"duration":{number}}}]').rest
    with pytest.raises(RpcError, match="PropertyConstraintViolation: A number is beyond"):
        check_call("GetCompositeSchedule", payload)
