"""`run --link modbus` in real time, with its devices, driver and ledger in one process.

Lag is how late a round of readings begins. A limit's lag runs from the instant at which the load manager
was due until the driver's write has returned. The runs outlast the ports' 60 s watchdog, and a new period
moves every car once on the way.
"""

import json

from benchmarks.processes import chargeloop


def follow(ports: int, interval_s: int, duration_s: int) -> dict[str, float]:
    """Run this many ports in real time, read them every `interval_s`, and return the lags and memory."""
    changes = {
        "duration": f"{duration_s}s",
        "meter_interval": f"{interval_s}s",
        "control.period": "70s",
        "control.policy": "steady",
        "ports.0.count": ports * 4 // 9,
        "ports.1.count": ports - ports * 4 // 9,
        "fleet.count": ports * 4 // 3,
    }
    settings = (f"--set={key}={value}" for key, value in changes.items())
    usage = chargeloop("run", "paper", "--link", "modbus", "--speed", 1, *settings)
    summary = json.loads(usage.output)
    wanted = ("lag_p99_ms", "lag_max_ms", "round_max_ms", "watchdog_expiries", "estimated_sessions")
    lags = ("limit_lag_p99_ms", "limit_lag_max_ms")
    return {**{name: summary[name] for name in (*wanted, *lags)}, "peak_mb": usage.peak_mb}
