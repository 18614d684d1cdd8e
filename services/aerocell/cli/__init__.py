"""The `aerocell` command: the only place that knows all the services."""
