"""From session logs to a folder of results, for `chargeloop account` and `chargeloop.account`."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from emulator.accounting.account import Account, read_account
from emulator.accounting.account_flags import ACCOUNT_FLAGS
from emulator.accounting.folder import claim_folder, fresh_folder
from emulator.accounting.result_files import REPORT_NAMES, RUN_FILES
from emulator.reports.console import warning_lines
from emulator.reports.measures import counted
from emulator.reports.results import write_results
from scenarios.errors import InputError, suggestion


def write_account(
    files: Sequence[Path], flags: Mapping[str, Any], tell: Callable[[Account, list[str]], None]
) -> tuple[Path, dict[str, Any]]:
    """Book the logs, and return the folder and the summary. `tell` is called before any writing."""
    if not files:
        raise InputError("Name at least one session log.")
    for name in flags.keys() - (known := {*ACCOUNT_FLAGS, "out", "overwrite"}):
        raise InputError(f"account has no flag '{name}'. {suggestion(name, sorted(known))}")
    account, inputs = read_account(files, flags)
    warnings = warning_lines(account.meta["warnings"], account.flags)
    tell(account, warnings)
    if flags.get("strict") and warnings:
        said = counted(len(warnings), "warning")
        raise InputError(f"--strict allows no warning, so nothing was written. See the {said} above.")
    with claim_folder(Path(flags.get("out") or fresh_folder(account.meta["name"])), RUN_FILES) as folder:
        folder.check(REPORT_NAMES, inputs, may_replace=bool(flags.get("overwrite")))
        folder.set_aside()
        account.save(folder.path)
        del account  # A large log's memory is needed for the report.
        summary = write_results(folder.path)
        folder.mark_started()
    return folder.path, summary
