import pytest

from scenarios.catalogue import bundled_scenarios, describe
from scenarios.errors import InputError
from scenarios.fields import format_duration, parse_duration
from scenarios.loader import load_scenario
from scenarios.overrides import parse_assignment

SMALL = """# Køge, 0 g CO₂
duration = "2d"

[[ports]]
level = 1
count = 2

[[ports]]
count = 3

[fleet]
count = 8
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "station.toml"
        path.write_bytes(text.encode(encoding, errors="replace"))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_scenario_reads_the_same_however_it_was_saved(saved, encoding, newline):
    scenario = load_scenario(saved(SMALL.replace("\n", newline), encoding)).scenario
    assert (scenario.duration, [group.count for group in scenario.ports]) == (172_800_000, [2, 3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration", "duraton", "line 2: duraton: unknown key. Did you mean 'duration'?"),
        ("count = 3", "cuont = 3", "line 9: ports.1.cuont: unknown key. Did you mean 'count'?"),
        ("count = 3", "count = -3", "line 9: ports.1.count: must be greater than or equal to 0, not -3"),
        ("count = 3", "amps = 3", "line 9: ports.1.amps: must be greater than or equal to 6"),
        ("count = 3", "volts = nan", "line 9: ports.1.volts"),
        ("level = 1", "level = 3", "line 5: ports.0.level: must be less than or equal to 2"),
        ("level = 1", "level = true", "line 5: ports.0.level: must be a valid integer"),
        ("count = 8", "count = 8\n[carbon]\ng_per_kwh = 1e308", "line 14: carbon.g_per_kwh: must be less"),
        ("[fleet]", "[flete]", "line 11: flete: unknown key. Did you mean 'fleet'?"),
        ('"2d"', "48", "line 2: duration: 48 is not a duration"),
        ('"2d"', '"0s"', "longer than zero"),
        ('"2d"', '"2d', "not valid TOML"),
        ('duration = "2d"', 'timezone = "Europe/Olso"', "Did you mean 'Europe/Oslo'?"),
        ("count = 3", 'feeder = "left"', "ports.1.feeder: there is no feeder 'left'"),
        ("count = 8", "count = 8\n[arrivals]\nper_day = 5", "[fleet] and [arrivals]"),
        ("count = 8", 'count = 8\n[[faults]]\nkind = "rebot"', "line 14: faults.0.kind: 'rebot' is not"),
        ("count = 8", 'count = 8\n[[faults]]\nkind = "reboot"', "give either a time"),
        ("count = 8", 'count = 8\n[[faults]]\nkind = "busy"\nat = "1h"\nkwh = 2', "'kwh' does not apply"),
        ("count = 8", 'count = 8\n[[feeders]]\nname = "a"\nlimit_a = 9\nparent = "a"', "in a circle"),
    ],
)
def test_a_mistake_is_named_with_its_file_place_and_cause(saved, old, new, message):
    with pytest.raises(InputError) as refusal:
        load_scenario(saved(SMALL.replace(old, new)))
    assert "station.toml" in str(refusal.value)
    assert message in str(refusal.value)


def test_set_reaches_nested_keys_and_entries_of_lists(saved):
    changes = ["duration=365d", "ports.1.amps=20", "site.limit_kw=9.5", "control.policy=random"]
    scenario = load_scenario(saved(SMALL), dict(map(parse_assignment, changes))).scenario
    assert scenario.duration == 365 * 86_400_000
    assert (scenario.ports[1].amps, scenario.site.limit_kw, scenario.control.policy) == (20, 9.5, "random")


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("control.polcy=paper", "--set control.polcy: unknown key. Did you mean 'policy'?"),
        ("ports.count=4", "there are 2 entries in 'ports'"),
        ("control.omega=0", "--set control.omega"),
        ("ports.3.count=4", "there are 2 entries in 'ports'"),
        ("duration.days=4", "'duration' is a value"),
        ("duration", "write KEY=VALUE"),
    ],
)
def test_a_wrong_set_is_blamed_on_the_flag(saved, assignment, message):
    with pytest.raises(InputError, match=message.replace("?", r"\?")):
        load_scenario(saved(SMALL), dict([parse_assignment(assignment)]))


def test_set_adds_an_entry_to_a_list_even_if_there_is_none(saved):
    changes = {"ports.2.count": 7, "faults.0.kind": "reboot", "faults.0.at": "1h"}
    scenario = load_scenario(saved(SMALL), changes).scenario
    assert (scenario.ports[2].count, scenario.faults[0].at) == (7, 3_600_000)


def test_paths_start_at_the_scenario_and_typed_ones_at_the_current_folder(saved, tmp_path, monkeypatch):
    path = saved(SMALL + '[carbon]\nfile = "grid.csv"')
    (tmp_path / "here").mkdir()
    (tmp_path / "here" / "grid.csv").touch()
    monkeypatch.chdir(tmp_path / "here")
    assert load_scenario(path).scenario.carbon.file == tmp_path / "grid.csv"
    typed = load_scenario("paper", {"carbon.file": "grid.csv"}).scenario.carbon
    assert (typed.file, typed.g_per_kwh) == ((tmp_path / "here" / "grid.csv").resolve(), None)


@pytest.mark.parametrize(
    ("text", "ms"), [("90s", 90_000), ("1h30m", 5_400_000), ("0.5s", 500), ("15 min", 900_000)]
)
def test_durations_read_and_write(text, ms):
    assert parse_duration(text) == ms == parse_duration(format_duration(ms))


def test_every_bundled_scenario_loads_and_says_that_it_is_synthetic():
    assert list(bundled_scenarios()) == ["bench", "city", "depot", "gauntlet", "office", "paper", "workplace"]
    for name, path in bundled_scenarios().items():
        assert load_scenario(name).scenario.has_demand
        assert describe(path)
        assert "synthetic" in path.read_text(encoding="utf-8")
