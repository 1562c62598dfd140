"""From ``assume = "folder"``, a scenario folder of ASSUME, to the firms and demand of `fleet`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidgym.envs.core.settings import Settings, under
from bidgym.envs.inputs.distribution import Distribution
from bidgym.envs.inputs.uncertain import from_samples
from bidgym.errors import InputError
from bidgym.experiments.data.paths import locate
from bidgym.experiments.scenarios.assume_config import StudyCase, read_study_case
from bidgym.experiments.scenarios.assume_tables import UnitTable, read_series

Table = dict[str, Any]
Price = float | Distribution

_CO2 = "co2"
_PLANT_LIMITS: dict[str, tuple[float, *tuple[str, ...]]] = {
    "minimum output": (0, "min_power"),
    "ramps": (0, "ramp_up", "ramp_down"),
    "start costs": (0, "hot_start_cost", "warm_start_cost", "cold_start_cost"),
    "minimum up and down times": (1, "min_operating_time", "min_down_time"),
    "heat extraction": (0, "max_heat_extraction"),
}
"""For each, the value up to which it has no effect, and its columns."""
_OTHER_FILES = {
    "storage": ("storage_units",),
    "imports and exports": ("exchange_units", "exchanges_df"),
    "flexible demand": ("industrial_dsm_units", "residential_dsm_units"),
    "the network": ("buses", "lines"),
    "forecasts": ("forecasts_df",),
    "operators' portfolio strategies": ("unit_operators",),
}


class _Options(Settings):
    assume: str
    study_case: str | None = None


def expand_assume(
    market: Table, agents: list[Table], folder: Path, notes: list[str]
) -> tuple[Table, list[Table]]:
    """Return ``[market]`` and ``[[agents]]`` with the folder written out, and add to `notes`.

    The scenario's own keys override the folder's, and its own agents come first.
    """
    keys = {key: one for key, one in market.items() if key in _Options.model_fields}
    options = under(("market",), partial(_Options, **keys))
    path = under(("market",), partial(locate, options.assume, folder, "assume"))
    found, firms = under(("market", "assume"), partial(_read, path, options.study_case, notes))
    return found | {key: one for key, one in market.items() if key not in keys}, agents + firms


def _read(folder: Path, name: str | None, notes: list[str]) -> tuple[Table, list[Table]]:
    if not (config := folder / "config.yaml").is_file():
        raise InputError(f"{folder} has no config.yaml; give a scenario folder of ASSUME")
    case, told = read_study_case(config, name), list[str]()
    plants = UnitTable(_needed(case, "powerplant_units"), case.market, told)
    loads = UnitTable(_needed(case, "demand_units"), case.market, told)
    costs, co2_price = _costs(case, plants, told)
    firms, demand = _firms(case, plants, costs, told), _demand(case, loads, told)
    emits = any(plant.get("emissions") for firm in firms for plant in firm["plants"])
    used = sum(len(firm["plants"]) for firm in firms)
    summary = (
        f"{folder.resolve().name}: study case {case.name!r}, market {case.market!r}, "
        f"{len(case.times) - 1:,} steps from {case.times[0]:%Y-%m-%d %H:%M}. {used:,} of "
        f"{plants.total:,} plants used, in {len(firms):,} firms."
    )
    notes += [summary, *told, f"Not modelled: {', '.join(_left_out(case, plants, loads))}."]
    return {
        **case.market_keys(),
        "demand": demand,
        "co2_price": co2_price if emits else None,
    }, firms


def _needed(case: StudyCase, name: str) -> Path:
    if (path := case.file(name)) is None:
        raise InputError(
            f"{case.folder} needs {name}.csv, or another file under {name} in config.yaml"
        )
    return path


def _firms(case: StudyCase, units: UnitTable, costs: list[Table], notes: list[str]) -> list[Table]:
    sizes, owners = units.numbers("max_power"), units.texts("unit_operator")
    units.require(sizes >= 0, "max_power", "at least 0")
    units.require(np.array(owners) != "", "unit_operator", "the name of its owner")
    shares = _availability(case, units, notes)
    owned: dict[str, list[Table]] = {}
    for name, owner, cost, size in zip(units.names, owners, costs, sizes, strict=True):
        if size > 0:
            plant = {"name": name, **cost, "capacity": float(size)}
            owned.setdefault(owner, []).append(plant | {"availability": shares.get(name)})
    if not owned:
        raise InputError(f"{units.table.path}: no plant has a max_power above 0")
    return [{"name": owner, "plants": plants} for owner, plants in owned.items()]


def _costs(case: StudyCase, units: UnitTable, notes: list[str]) -> tuple[list[Table], Price]:
    """Return the keys of each plant's cost, and the price of CO2. A cost that never changes is one number.

    It is (fuel price + CO2 price × emission factor) / efficiency + additional cost.
    """
    fuels, path = units.texts("fuel_type"), case.file("fuel_prices_df")
    emissions = units.amounts("emission_factor", notes)
    wanted = list(dict.fromkeys(filter(None, [*fuels, _CO2 * bool(emissions.any())])))
    series = {} if path is None else read_series(path, wanted, case, notes)
    prices: dict[str, Price] = {
        fuel: _as_law(one, case) if one.nunique() > 1 else float(one.iloc[0])
        for fuel, one in series.items()
    }
    if free := [fuel for fuel in wanted if fuel not in prices]:
        notes.append(f"There is no price for {', '.join(map(repr, free))}, so it is 0.")
    co2 = prices.get(_CO2, 0.0)
    burnt = [
        (prices.get(fuel, 0.0), co2 if emitted else 0.0)
        for fuel, emitted in zip(fuels, emissions, strict=True)
    ]
    efficiencies = np.where(
        [pair == (0, 0) for pair in burnt], 1.0, units.numbers("efficiency", 1.0)
    )
    units.require((efficiencies > 0) & (efficiencies <= 1), "efficiency", "above 0 and at most 1")
    costs: list[Table] = []
    parts = (
        emissions.tolist(),
        efficiencies.tolist(),
        units.amounts("additional_cost", notes).tolist(),
    )
    for (fuel, carbon), emitted, efficiency, more in zip(burnt, *parts, strict=True):
        if isinstance(fuel, float) and isinstance(carbon, float):
            costs.append({"cost": (fuel + carbon * emitted) / efficiency + more})
        else:
            costs.append(
                {"cost": more, "fuel_price": fuel, "emissions": emitted, "efficiency": efficiency}
            )
    return costs, co2


def _availability(case: StudyCase, units: UnitTable, notes: list[str]) -> dict[str, Distribution]:
    if (path := case.file("availability_df")) is None:
        return {}
    sizes, shares = dict(zip(units.names, units.numbers("max_power"), strict=True)), {}
    series = read_series(path, [name for name in sizes if sizes[name] > 0], case, notes)
    for name, values in series.items():
        if values.min() < 0:
            raise InputError(
                f"{path}: {name!r} should be at least 0, and falls to {values.min():g}"
            )
        if values.max() > 1:
            notes.append(
                f"{path.name}: {name!r} exceeds 1, so it is taken as power, up to max_power."
            )
            values = (values / sizes[name]).clip(upper=1.0)
        if values.min() < 1:
            shares[name] = _as_law(values, case)
    notes.append(f"{path.name}: {len(series):,} of {len(sizes):,} plants have a column.")
    return shares


def _demand(case: StudyCase, units: UnitTable, notes: list[str]) -> Distribution:
    path = _needed(case, "demand_df")
    series, elastic = read_series(path, units.names, case, notes), units.texts("elasticity_model")
    for name, model in zip(units.names, elastic, strict=True):
        if name not in series and not (model and series):
            raise InputError(f"{path} has no column for the demand unit {name!r}; add one")
    return _as_law(sum(one.abs() for one in series.values()), case)


def _as_law(values: pd.Series, case: StudyCase) -> Distribution:
    return replace(from_samples(values, signed=True), step=case.step / pd.Timedelta(minutes=1))


def _left_out(case: StudyCase, plants: UnitTable, loads: UnitTable) -> list[str]:
    counts = {
        what: np.any([plants.numbers(header) > idle for header in headers], axis=0).sum()
        for what, (idle, *headers) in _PLANT_LIMITS.items()
    }
    partial_load = plants.texts("partial_load_eff")
    counts["efficiency at part load"] = sum(one.lower() in ("true", "1") for one in partial_load)
    counts["elastic demand"] = sum(map(bool, loads.texts("elasticity_model")))
    below_cap = loads.numbers("price") < case.market_keys()["price_cap"]
    counts["demand's bids below the cap"] = below_cap.sum()
    return [
        "the units' bidding strategies",
        *(f"{what} ({count:,})" for what, count in counts.items() if count),
        *(what for what, names in _OTHER_FILES.items() if any(map(case.file, names))),
        *case.left_out(),
    ]
