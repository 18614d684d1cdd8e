"""Version 1 of the messages and services. Regenerate them with `make stubs`."""
