"""The headings of `--help`: commands by who uses them, and long lists of flags by their subject."""

from typing import Any

_COMMANDS = {
    "See it fly": "demo",
    "Run a network": "xapp rapp emulator explain replay decide",
    "Plan a corridor": "trace map mission corridor",
    "Compare schemes": "evaluate bench",
}
_FLAGS = {
    "What each UAV needs": "se_min rate_kbps lifeline_kbps confidence",
    "The flight": "mission uavs duration altitude ground traffic earlier_traffic",
    "The sites": "sites site_column site_rows site_height",
    "The radio and the channel": "scenario scheme combining max_subbands carrier_ghz city map "
    "start_map reference_dbm interference_db flaws fail csi_error error_sweep",
    "The ground, buildings and airspace": "terrain void_elevation ground_clearance buildings "
    "height_key building_height zones fence_union",
    "The room for a new route": "band max_offset min_altitude max_altitude max_detour clearance",
    "Where it publishes": "a1_url a1_dialect ric_id ics_url public_url",
    "Output": "out plot geojson report record record_mb as_json",
}
_SHORT_LIST = 12  # flags, which are read at a glance


def _headings(table: dict[str, str]) -> dict[str, str]:
    return {name: heading for heading, names in table.items() for name in names.split()}


def arrange(program: Any) -> None:
    """Of the command that Typer has built."""
    headings = _headings(_COMMANDS)
    program.commands = {name: program.commands[name] for name in headings}
    for name, command in program.commands.items():
        command.rich_help_panel = headings[name]
        for each in getattr(command, "commands", {name: command}).values():
            _arrange_flags(each.params)


def _arrange_flags(flags: list[Any]) -> None:
    """A required flag stays at the top."""
    headings, order = _headings(_FLAGS), [None, *_FLAGS]
    if sum(not flag.rich_help_panel for flag in flags) > _SHORT_LIST:
        for flag in flags:
            if not flag.rich_help_panel and not flag.required:
                flag.rich_help_panel = headings.get(flag.name)
        flags.sort(key=lambda flag: [*order, flag.rich_help_panel].index(flag.rich_help_panel))
