"""Sessions whose end the log does not give, and the power at which they are assumed to charge."""

import numpy as np

from scenarios.arrays import Bools, Ints
from scenarios.inputs import SessionFile
from scenarios.readers.columns import Table
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.sessions import screening
from scenarios.readers.sessions.stays import Stays

# The mean power of a session whose end the log does not give, unless the user or the layout says otherwise.
DEFAULT_AC_KW, DEFAULT_DC_KW = 7.0, 50.0
NO_ENDS = "the log has no ends"


def lacking_ends(
    table: Table, spec: SessionFile, layout: SessionLayout, stays: Stays, level: Ints
) -> tuple[Bools, float | None]:
    """The rows whose end must be assumed, and the power to assume; None if there are no such rows.

    They are all the rows of a log without ends, and those with an empty end if the user gave a power.
    """
    lacking = np.isnan(stays.end_ms) & ~np.isnan(stays.start_ms)
    option = table.options.name("assume_kw")
    if stays.end is not None:
        end_text = screening.end_texts(stays)
        for row in np.flatnonzero(lacking).tolist():
            lacking[row] = bool(spec.assume_kw) and not end_text(row)
    if not lacking.any():
        if spec.assume_kw:
            table.doubt("times", f"{option} has no effect, as no session lacks its end.")
        return lacking, None
    assumed_kw = (
        spec.assume_kw or layout.assume_kw or (DEFAULT_DC_KW if (level == 3).all() else DEFAULT_AC_KW)
    )
    table.findings.append(
        f"end: none in {lacking.sum():,} rows, so they charge at an assumed {assumed_kw:g} kW"
    )
    if not spec.assume_kw:
        table.doubt(
            "times",
            f"{NO_ENDS}, so each session is assumed to charge at {assumed_kw:g} kW from its start. "
            f"The energy is the log's, but its timing and the peak power are not. Give your own power with "
            f"{option}.",
        )
    return lacking, assumed_kw
