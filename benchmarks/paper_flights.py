"""Flights over the paper's network, with no flaw and on a map learnt from nothing."""

from loop import Flight, print_table

from aerocell.rrm import SCHEMES
from aerocell.scenario import load_scenario

if __name__ == "__main__":
    paper = load_scenario("paper").changed(duration_s=60)
    for seed in (101, 102, 103):
        pair = [
            Flight(f"`{name}`, seed {seed}", paper, SCHEMES[name]) for name in ("joint", "pa+pp")
        ]
        print_table(pair, [seed])
    crowded = paper.changed(duration_s=30, uavs={"count": 260})
    print_table([Flight("`joint`, 260 UAVs", crowded)], [101, 102])
