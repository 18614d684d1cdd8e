"""Scenarios: the network, the traffic and the measurements of a flight or a study, as YAML."""

from aerocell.scenario.schema import Scenario, load_scenario

__all__ = ["Scenario", "load_scenario"]
