"""Small imitations of publishers' layouts. Each has the values 1.5 and 2 at 12:00 and after."""

import pandas as pd
import pytest

from bidgym.experiments.data.describe import describe

# The text, the column, the number of headers and the minutes between the two rows.
LAYOUTS = {
    "pvgis": (
        "Latitude (decimal degrees):\t45.000\nElevation (m):\t250\nRadiation database:\tSARAH\n\n\n"
        "Slope: 30 deg. \nNominal power (kWp):\t1.0\ntime,P,G(i),T2m,Int\n"
        "20240315:1200,1.5,3.0,4.1,0.0\n20240315:1300,2.0,3.0,4.2,0.0\n\nP: PV power (W)\n"
        "G(i): Irradiance, inclined (W/m2)\nT2m: 2-m air temperature\n\n\nPVGIS (c) 2001-2024\n",
        "P", 5, 60,
    ),
    "nsrdb": (
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,GHI Units,Version\n"
        "NSRDB,1234,-,40.1,-105.2,-7,1600,w/m2,3.2\nYear,Month,Day,Hour,Minute,GHI,DNI,,\n"
        "2024,3,15,12,0,1.5,7,,\n2024,3,15,12,30,2,8,,\n",
        "GHI", 7, 30,
    ),
    "ninja": (
        '# Solar PV (Point API) - 45.0, 8.0 - Version: 1.3\n# Units: time in UTC, electricity in kW\n'
        '# {"params": {"lat": "45", "lon": "8"}, "units": {"time": "UTC"}}\n'
        "time,local_time,electricity\n2024-03-15 12:00,2024-03-15 13:00,1.5\n"
        "2024-03-15 13:00,2024-03-15 14:00,2\n",
        "electricity", 3, 60,
    ),
    "opsd": (
        "utc_timestamp,cet_cest_timestamp,AT_load,DE_load,DE_solar\n"
        "2024-03-15T12:00:00Z,2024-03-15T13:00:00+0100,,1.5,\n"
        "2024-03-15T12:15:00Z,2024-03-15T13:15:00+0100,,2,\n",
        "DE_load", 5, 15,
    ),
    "eia": (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,Demand (MW)\n"
        "ABC,03/15/2024,12,03/15/2024 12:00:00 PM,1.5\nABC,03/15/2024,13,03/15/2024 1:00:00 PM,2\n",
        "Demand (MW)", 5, 60,
    ),
    "caiso": (
        "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MW\n"
        "2024-03-15T13:00:00-00:00,2024-03-15T12:00:00-00:00,2024-03-15,6,0,A,1.5\n"
        "2024-03-15T14:00:00-00:00,2024-03-15T13:00:00-00:00,2024-03-15,7,0,A,2\n",
        "MW", 7, 60,
    ),
    "pjm": (
        "datetime_beginning_utc,datetime_beginning_ept,zone,mw,is_verified\n"
        "3/15/2024 12:00:00 PM,3/15/2024 8:00:00 AM,AE,1.5,True\n"
        "3/15/2024 1:00:00 PM,3/15/2024 9:00:00 AM,AE,2,True\n",
        "mw", 5, 60,
    ),
    "elexon": (
        "Dataset,PublishTime,StartTime,SettlementDate,SettlementPeriod,Demand\n"
        "INDO,2024-03-15T12:30:00Z,2024-03-15T12:00:00Z,2024-03-15,25,1.5\n"
        "INDO,2024-03-15T13:00:00Z,2024-03-15T12:30:00Z,2024-03-15,26,2\n",
        "Demand", 6, 30,
    ),
    "settlement periods": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND\n15-MAR-2024,25,1.5\n15-MAR-2024,26,2\n",
        "ND", 3, 30,
    ),
    "aemo": (
        "C,NEMP.WORLD,DISPATCH,AEMO,PUBLIC,2024/03/16,04:00:00,1\n"
        "I,DISPATCH,REGIONSUM,4,SETTLEMENTDATE,REGIONID,TOTALDEMAND\n"
        'D,DISPATCH,REGIONSUM,4,"2024/03/15 12:00:00",SA1,1.5\n'
        'D,DISPATCH,REGIONSUM,4,"2024/03/15 12:05:00",SA1,2\nC,"END OF REPORT",5\n',
        "TOTALDEMAND", 7, 5,
    ),
    "nasa power": (
        "-BEGIN HEADER-\nDates (month/day/year): 03/15/2024 through 03/15/2024\n"
        "Value for missing data: -999\nWS10M     Wind Speed at 10 Meters (m/s)\n-END HEADER-\n"
        "YEAR,MO,DY,HR,WS10M,T2M\n2024,3,15,12,1.5,-999\n2024,3,15,13,2,-999\n",
        "WS10M", 6, 60,
    ),
    "energy-charts": (
        "\ufeffDate (GMT+1),Solar,Load\n,Power (MW),Power (MW)\n"
        "2024-03-15T12:00+01:00,1.5,9\n2024-03-15T12:15+01:00,2,9\n",
        "Solar", 3, 15,
    ),
}  # fmt: skip


@pytest.mark.parametrize("publisher", LAYOUTS)
def test_layouts(read, tmp_path, publisher):
    text, name, headers, step = LAYOUTS[publisher]
    column = read(text, name)
    assert column.values.tolist() == [1.5, 2]
    assert list(column.values.index) == list(
        pd.date_range("2024-03-15 12:00", periods=2, freq=f"{step}min")
    )
    overview = describe(tmp_path / "data.csv", None)
    assert (name in overview["columns"], len(overview["columns"])) == (True, headers)
    assert overview["rows"] == 2


@pytest.mark.parametrize("time_column", [None, "all"])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date,Time,AM/PM", "2024-03-15,{}:00,{}"),
        ("Date,Hour,Period", "2024-03-15,{},{}"),
        ("Stamp,Half", "2024-03-15 {}:00,{}"),
        ("Year,Month,Day,Hour,Minute,x", "2024,3,15,{},0,{}"),
    ],
)
def test_a_column_of_am_and_pm(read, header, form, time_column):
    rows = [form.format(*time) for time in [(12, "AM"), (1, "am"), (12, "PM"), (1, "p.m.")]]
    text = f"{header},value\n" + "".join(f"{row},1\n" for row in rows)
    column = read(text, time_column=time_column and header.split(","))
    assert column.values.index.hour.tolist() == [0, 1, 12, 13]


def test_a_missing_half_is_reported(read):
    text = "Date,Time,Half,value\n2024-03-15,1:00,AM,1\n2024-03-15,2:00,,1\n"
    assert "line 3" in read(text).time_problem


def test_the_start_of_a_day_of_settlement_periods(read):
    column = read("Date,Settlement Period,value\n2024-03-15,1,1\n2024-03-15,2,1\n")
    assert column.values.index[1] == pd.Timestamp("2024-03-15 00:30")


def test_stacked_series_are_noted(read):
    rows = [f"2024-03-15 {hour:02}:00,{zone},1\n" for hour in range(24) for zone in "AB"]
    assert "stacks several series" in read("time,zone,value\n" + "".join(rows)).notes[0]
