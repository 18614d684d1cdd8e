"""The E2-like service model, generated from `proto/`."""
