"""Numbers as people read them, in a terminal or a report."""

from typing import Any


def figure(value: Any, longest: int = 12) -> str:
    """Format a number to four digits, and a long list as its range."""
    if isinstance(value, dict):
        return ", ".join(f"{name.replace('_', ' ')} {figure(one)}" for name, one in value.items())
    if isinstance(value, list):
        if len(value) > longest and not isinstance(value[0], list | dict):
            least, most = figure(min(value)), figure(max(value))
            return f"{least} each" if least == most else f"{least} to {most}"
        return ", ".join(
            f"[{figure(one)}]" if isinstance(one, list) else figure(one) for one in value
        )
    if isinstance(value, float) and value == value:
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0.0:#.4g}".rstrip(".")
    return "-" if value is None or value != value else str(value)
