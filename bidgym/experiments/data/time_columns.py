"""Decide which columns hold the time, and what part of it each one holds."""

import re
from collections.abc import Callable, Sequence

from bidgym.errors import InputError
from bidgym.experiments.data.header import fold
from bidgym.experiments.data.numbers import CELL_POINT
from bidgym.experiments.data.stamps import has_clock, has_date, match_stamp
from bidgym.experiments.data.table import Table

# A role's column index. "stamp" is a date with or without a time, "clock" a time of day,
# and "half" AM or PM.
Roles = dict[str, int]

_PART_NAMES = {
    "year": r"year|yr|yyyy|jahr|année|annee|año|ano",
    "month": r"month|mon|mo|monat|mois|mes",
    "day": r"day|dy|dd|dayofmonth|tag|jour|día|dia",
    "day_of_year": r"doy|dayofyear|julianday",
    "hour": r"(?:delivery|trading|opr)?(?:hour|hr)(?:end(?:ing)?|beginning|start(?:ing)?|ofday|number)?"
    r"|he|hh|stunde|heure|hora|ora",
    "minute": r"minute|min|minuto",
    "second": r"second|sec|sekunde",
    "period": r"(?:settlement|sett|trading|delivery|opr)?(?:period|interval)(?:id)?|periodo?e?|sp",
}
_TIME_NAME = re.compile(r"time|date|stamp|datum|zeit|fecha|utc|epoch|^t$|^ds$")
_STAMP_NAME = re.compile(r"date|datetime|timestamp|datum|fecha")
_CLOCK_NAME = re.compile(r"(?:local)?time|uhrzeit|zeit|hhmm|hrmn")
_END_NAME = re.compile(
    r"(?<![a-z])(?:end|ending|ende|to|until|bis)(?![a-z])|^end|end$|end(?:time|date)"
)
_RECORD_NAME = re.compile(r"publish|creat|updat|modif|issue|lastchanged|^run")
_HALF = re.compile(r"([ap])\.? ?m\.?", re.IGNORECASE)
_SERIAL = re.compile(rf"[2-6]\d{{4}}(?:[.,{CELL_POINT}]\d+)?", re.ASCII)  # 1954 to 2091
_EPOCH = re.compile(r"1[0-8]\d{8}(?:\d{3})?")


def choose_time_columns(
    table: Table, value: int | None, names: Sequence[str] | None, notes: list[str]
) -> Roles:
    """Return the roles of the columns that the user named, or else of those that look right."""
    sample = table.sample()
    others = [i for i in range(len(table.header)) if i != value]
    halves = [i for i in others if _holds_halves(sample, i)]
    if names is not None:
        named = [table.find(name, "time_column") for name in names]
        roles = _assign(sample, [i for i in named if i not in halves] or named)
        halves = [i for i in named if i in halves] or halves
    else:
        named, roles = [], _detect(sample, others, notes)
    for index in halves:
        if index in named or _needs_half(sample, roles):
            return {**roles, "half": index}
    return roles


def half_of_day(text: str) -> str:
    """Return "a" for AM, "p" for PM, and "" for anything else."""
    return match[1].lower() if (match := _HALF.fullmatch(text)) else ""


def _holds_halves(sample: Table, index: int) -> bool:
    texts = [text for text in sample.cells(index) if text]
    return 2 * sum(bool(half_of_day(text)) for text in texts) >= len(texts) > 0


def _needs_half(sample: Table, roles: Roles) -> bool:
    """Whether the times may be on a 12-hour clock that does not say AM or PM itself."""
    index = roles.get("clock", roles.get("hour", roles.get("stamp")))
    if index is None or "period" in roles:
        return False
    hours = []
    for text in sample.cells(index):
        if index != roles.get("stamp") and text.isdecimal() and len(text) <= 4:
            hours.append(int(text[:-2] or text))
        elif (match := match_stamp(text)) and has_clock(match):
            if match.groupdict().get("half"):
                return False
            hours.append(int(text[slice(*match.span("hour"))]))
    return 0 < max(hours, default=0) <= 12


def is_epoch(text: str) -> bool:
    """Whether a cell is Unix time in seconds or milliseconds, and no compact stamp."""
    return bool(_EPOCH.fullmatch(text))


def holds_serials(table: Table, index: int) -> bool:
    """Whether a column holds a spreadsheet's day numbers: dates that lost their format."""
    name = _bare_name(table.header[index])
    # In text, a column called "time" may as well count seconds.
    if not (_STAMP_NAME.fullmatch(name) or (table.sheet and _CLOCK_NAME.fullmatch(name))):
        return False
    return _mostly(table.sample(), index, is_serial)


def is_serial(text: str) -> bool:
    """Whether a cell could be a spreadsheet's day number."""
    return bool(_SERIAL.fullmatch(text))


def _bare_name(header: str) -> str:
    return re.sub(r"[(\[].*|\W", "", fold(header))


def _part(header: str) -> str | None:
    name = _bare_name(header)
    return next((role for role, form in _PART_NAMES.items() if re.fullmatch(form, name)), None)


def _mostly(sample: Table, index: int, test: Callable[[str], object]) -> bool:
    """Test the cells that have a digit, which leaves out units, remarks and gaps."""
    texts = [text for text in sample.cells(index) if re.search(r"\d", text)]
    return bool(texts) and 2 * sum(bool(test(text)) for text in texts) >= len(texts)


def _holds_dates(sample: Table, index: int) -> bool:
    header = sample.header[index]
    named = bool(_TIME_NAME.search(fold(header)))

    def is_date(text: str) -> bool:
        if named and is_epoch(text):
            return True
        match = match_stamp(text)
        if match is None or not has_date(match):
            return False
        if text.isdigit():  # It could be an identifier or a reading.
            return named or (index == 0 and text.startswith(("19", "20")))
        # 1-2 could be a range of hours.
        return named or _part(header) == "day" or not re.fullmatch(r"\d+-\d+", text)

    return _mostly(sample, index, is_date) or holds_serials(sample, index)


def _holds_clocks(sample: Table, index: int) -> bool:
    return _mostly(sample, index, lambda text: (m := match_stamp(text)) and not has_date(m))


def _has_times_of_day(sample: Table, index: int) -> bool:
    """Whether dates come with differing times, unlike a date that is padded with midnight."""
    clocks = set()
    for text in sample.cells(index):
        if is_epoch(text) or (is_serial(text) and not text.isdigit()):
            return True
        if (match := match_stamp(text)) and has_clock(match):
            stop = match.start("zone") if match["zone"] else None
            clocks.add(text[match.start("hour") : stop])
    return len(clocks) > 1


def _detect(sample: Table, columns: list[int], notes: list[str]) -> Roles:
    header = sample.header
    # Of a start and an end, take the start.
    columns = sorted(columns, key=lambda i: bool(_END_NAME.search(header[i].lower())))
    dated = [i for i in columns if _holds_dates(sample, i)]
    # When a row was published is not when it applies.
    dated = [i for i in dated if not _RECORD_NAME.search(fold(header[i]))] or dated
    if full := [i for i in dated if _has_times_of_day(sample, i)]:
        if any(not _END_NAME.search(header[i].lower()) for i in full[1:]):
            notes.append(
                f"Several columns hold times, and {header[full[0]]!r} was used; "
                "set time_column to change that."
            )
        return {"stamp": full[0]}

    roles: Roles = {}
    for index in columns:
        if index in dated:
            roles.setdefault("stamp", index)
        elif _holds_clocks(sample, index):
            roles.setdefault("clock", index)
        elif (role := _part(header[index])) and (role == "month" or _mostly(sample, index, bool)):
            roles.setdefault(role, index)
        elif _CLOCK_NAME.fullmatch(_bare_name(header[index])) and _mostly(sample, index, bool):
            roles.setdefault("clock", index)

    if "clock" in roles:
        roles = _without(roles, "hour", "period")
    if "hour" not in roles:
        roles = _without(roles, "minute", "second")  # "Min" may well be a minimum.
    if "stamp" in roles:
        return _without(roles, "month", "day", "day_of_year")
    if _has_day(roles):
        return roles
    # A column that seems meant as the time but is not one: reading it shows what is wrong.
    if "clock" in roles:
        return {"stamp": roles["clock"]}
    named = [i for i in columns if _STAMP_NAME.fullmatch(_bare_name(header[i]))]
    return {"stamp": named[0]} if named and _mostly(sample, named[0], bool) else {}


def _without(roles: Roles, *unwanted: str) -> Roles:
    return {role: index for role, index in roles.items() if role not in unwanted}


def _has_day(roles: Roles) -> bool:
    """Whether the parts fix a day. A year and a month do so only for monthly data."""
    monthly = roles.keys() == {"year", "month"}
    return monthly or "day_of_year" in roles or roles.keys() >= {"month", "day"}


def _assign(sample: Table, columns: list[int]) -> Roles:
    """Give each named column a role, by its content, its header or else its place in the list."""
    if len(columns) == 1:
        return {"stamp": columns[0]}
    roles: Roles = {}
    unknown = []
    for index in columns:
        role = _part(sample.header[index])
        if _holds_clocks(sample, index):
            role = "clock"
        elif "stamp" not in roles and _holds_dates(sample, index):
            role = "stamp"
        if role is None or role in roles:
            unknown.append(index)
        else:
            roles[role] = index
    if "stamp" in roles or (len(columns) == 2 and not _has_day(roles)):
        order = ["stamp", "hour", "minute", "second"]
    else:
        order = ["year", "month", "day", "hour", "minute", "second"]
        if not _mostly(sample, columns[0], re.compile(r"\d{4}").fullmatch):
            order.remove("year")
    roles |= dict(zip([role for role in order if role not in roles], unknown, strict=False))
    lacks_hour = roles.keys() & {"minute", "second"} and not roles.keys() & {"hour", "clock"}
    if len(roles) < len(columns) or lacks_hour or not ("stamp" in roles or _has_day(roles)):
        raise InputError(
            f"{sample.path}: the columns in time_column do not add up to one time; "
            "list a date and a time, or year, month, day, hour and minute in that order"
        )
    return roles
