"""Scenario folders in the format of ASSUME. These files are made up."""

import numpy as np
import pytest

from bidgym import InputError, load_scenario, load_scenarios
from bidgym.experiments.scenarios.writing import scenario_files

CONFIG = """winter:
  start_date: 2030-01-01 00:00
  end_date: 2030-01-01 02:00
  time_step: 1h
  markets_config:
    reserve: {product_type: capacity_pos, market_mechanism: pay_as_bid}
    spot: {market_mechanism: pay_as_clear, maximum_bid_price: 900, minimum_bid_price: -50}
calm:
  start_date: 2030-01-01 01:00
  end_date: 2030-01-01 02:00
  time_step: 30min
  availability_df: null
  fuel_prices_df: flat.csv
  markets_config:
    spot: {market_mechanism: pay_as_bid}
"""
FILES = {
    "config.yaml": CONFIG,
    "powerplant_units.csv": "name,bidding_spot,fuel_type,emission_factor,max_power,min_power,"
    "efficiency,additional_cost,ramp_up,unit_operator\n"
    "Kiln,naive,peat,0.4,300,100,0.4,2,50,Moor\nMill,naive,wind,,200,0,,-3,,Coast\n"
    "Jet,naive,gas,0.2,100,0,0.5,,,Moor\nSpare,,gas,0.2,40,0,0.5,0,,Coast\n",
    "demand_units.csv": "name,bidding_spot,max_power,min_power\n"
    "town,naive,999,0\nworks,naive,999,0\nstandby,,999,0\n",
    "demand_df.csv": "datetime,town,works,standby\n2030-01-01 00:00,100,-10,7\n"
    "2030-01-01 00:30,200,-10,7\n2030-01-01 01:00,300,-10,7\n2030-01-01 01:30,400,-10,7\n",
    "fuel_prices_df.csv": "datetime,peat,gas,co2\n2030-01-01 00:00,4,20,10\n"
    "2030-01-01 01:00,4,30,30\n2030-01-01 02:00,99,99,99\n",
    "flat.csv": "fuel,peat,gas,co2\nprice,8,10,0\n",
    "availability_df.csv": "datetime,Mill,Jet\n2030-01-01 00:00,0.5,100\n2030-01-01 01:00,0.25,80\n",
    "storage_units.csv": "name,capacity\nLake,10\n",
}


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "island").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def plants(market):
    return {plant.name: plant for firm in market.agents for plant in firm.plants}


def test_a_folder_is_a_fleet(folder):
    scenario = load_scenario(folder)
    market, found = scenario.mechanism, plants(scenario.mechanism)
    assert (scenario.name, market.agent_names) == ("island", ("Moor", "Coast"))
    assert (market.pricing, market.price_floor, market.price_cap) == ("uniform", -50, 900)
    state = market.state_at(np.arange(2), np.random.default_rng(0))
    costs = np.hstack([market.truthful_bids(market.observe(state, 0, 2), firm) for firm in (0, 1)])
    assert list(found) == ["Kiln", "Jet", "Mill"]
    assert costs == pytest.approx(np.array([[22, 44, -3], [42, 72, -3]]))
    assert market.demand.samples.tolist() == [160, 360]
    assert found["Mill"].availability.samples.tolist() == [0.5, 0.25]
    assert found["Jet"].availability.samples.tolist() == [1, 0.8]
    told = " ".join(scenario.notes)
    for words in (
        "3 of 4 plants",
        "no price for 'wind'",
        "empty, and so 0",
    ):
        assert words in told
    assert "minimum output (1), ramps (1), storage, other markets (reserve)." in told


def test_a_scenario_picks_a_study_case_and_overrides_keys(folder):
    (path := folder.parent / "mine.toml").write_text(
        'mechanism = "fleet"\n[market]\nassume = "island"\nstudy_case = "calm"\nprice_cap = 200\n'
        'bid = ["prices", "markup"]\n[[agents]]\nname = "New"\nplants = [{ cost = 1, capacity = 9 }]'
    )
    market = load_scenarios(path)[1].mechanism
    assert (market.pricing, market.price_floor, market.price_cap) == ("pay-as-bid", -3000, 200)
    assert (market.bid, market.agent_names) == ("markup", ("New", "Moor", "Coast"))
    assert (plants(market)["Kiln"].cost, plants(market)["Mill"].availability) == (22, None)
    assert market.demand.samples.tolist() == [310, 410]


def test_a_stored_copy_needs_no_folder(folder, tmp_path):
    scenario = load_scenario(folder)
    (tmp_path / "data").mkdir()
    for name, data in scenario_files(scenario).items():
        (tmp_path / name).write_bytes(data)
    folder.rename(tmp_path / "gone")
    again = load_scenario(tmp_path / "scenario.toml").mechanism
    assert again.parameters() == scenario.mechanism.parameters()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("config.yaml", "winter:", "winter: [", "not valid YAML"),
        ("config.yaml", "time_step: 1h", "", "needs the key time_step"),
        ("config.yaml", "1h", "often", "time_step should be like"),
        ("config.yaml", "2030-01-01 00:00", "soon", "start_date should be like"),
        ("config.yaml", "01 02:00", "01 00:00", "end_date should be 1 to"),
        ("config.yaml", "01 02:00", "02 00:00", "no value for 21 of 24 steps"),
        ("config.yaml", "900", "high", "maximum_bid_price should be a number"),
        ("config.yaml", "spot: {", "spot: {product_type: heat, ", "no market for energy"),
        ("config.yaml", "1h", "1h\n  demand_df: null", "needs demand_df.csv"),
        ("powerplant_units.csv", "Jet", "Kiln", "line 4: each unit needs a name of its own"),
        ("powerplant_units.csv", "100,0.4", "100,40", "line 2: efficiency of 'Kiln' should be"),
        ("powerplant_units.csv", "50,Moor", "50,", "unit_operator of 'Kiln'"),
        ("powerplant_units.csv", ",300,", ",,", "max_power of 'Kiln' should be at least 0"),
        ("demand_df.csv", "town", "city", "no column for the demand unit 'town'"),
        ("availability_df.csv", "0.25", "-1", "'Mill' should be at least 0"),
    ],
)
def test_bad_input_gets_one_message(folder, name, old, new, message):
    (folder / name).write_text(FILES[name].replace(old, new))
    with pytest.raises(InputError, match=message):
        load_scenario(folder)
