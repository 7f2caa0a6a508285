"""What a sweep calls the measures that it compares."""

from collections.abc import Iterable
from typing import NamedTuple

from emulator.reports.measures import further_measures


class Name(NamedTuple):
    """A measure's label, its unit, and a sentence on what it means. A share has the unit "%"."""

    label: str
    unit: str
    meaning: str = ""


# The sweep's own ratios, and the report's headline, which `further_measures` leaves out. ¤ is the currency.
_OWN = {
    "unmet_share": Name("Unmet", "%", "The part of the wanted energy that cars did not get."),
    "site_cost": Name("Whole bill", "¤", "The site's import less its export, and all other costs."),
    "cost_per_kwh": Name("Cost per kWh", "¤", "The cost of charging, per kWh delivered."),
    "mean_g_per_kwh": Name("CO₂ per kWh", "g", "Per kWh delivered."),
    "energy_kwh": Name("Energy", "kWh"),
    "peak_kw": Name("Peak power", "kW"),
    "co2_kg": Name("CO₂", "kg", "A variant can emit less just by delivering less."),
    "total_cost": Name(
        "Total cost", "¤", "The cars' energy, the demand charge, the ports and the connection."
    ),
    "cost": Name("Cost of energy", "¤", "A variant can cost less just by delivering less."),
    "demand_charge": Name("Demand charge", "¤"),
    "port_cost": Name("Cost of ports", "¤", "Their yearly cost, for the length of the run."),
    "connection_cost": Name("Cost of the connection", "¤", "Its yearly cost, for the length of the run."),
    "solar_cost": Name("Cost of the roof", "¤", "Its yearly cost, for the length of the run."),
    "storage_cost": Name("Cost of the battery", "¤", "Its yearly cost, for the length of the run."),
    "grid_import_cost": Name("Cost of the import", "¤", "That of the whole site."),
    "grid_export_revenue": Name("Earned by export", "¤"),
    "storage_out_kwh": Name("Out of the battery", "kWh"),
    "storage_loss_kwh": Name("Lost in the battery", "kWh"),
    "demand_peak_kw": Name("Billed peak", "kW", "The highest quarter-hour of import."),
    "solar_kwh": Name("Solar energy", "kWh", "The part of the cars' energy that came from the roof."),
    "grid_import_kwh": Name("Grid import", "kWh"),
    "grid_export_kwh": Name("Grid export", "kWh"),
    "grid_peak_kw": Name("Peak import", "kW"),
    "avoided_co2_kg": Name("Avoided CO₂", "kg"),
    "sessions": Name("Sessions", ""),
    "ports": Name("Ports", ""),
    "roof_kw": Name("Size of the roof", "kW"),
}
# Without a building, a roof or a battery these only repeat the cars' own figures.
SITE_KEYS = (
    "site_cost",
    "storage_loss_kwh",
    "solar_kwh",
    "grid_import_kwh",
    "grid_export_kwh",
    "grid_peak_kw",
)


def names_of(keys: Iterable[str], currency: str = "") -> dict[str, Name]:
    """Name those of a summary's keys that are worth comparing. One that is not known is its own label."""
    found = dict.fromkeys(keys, 1.0)
    own = {key: name._replace(unit=name.unit.replace("¤", currency)) for key, name in _OWN.items()}
    further = further_measures({key: 1.0 for key in found if key not in own})
    return {key: name for key, name in own.items() if key in found} | {
        key: Name(each.label, each.text.lstrip("0123456789. "), each.meaning) for key, each in further.items()
    }
