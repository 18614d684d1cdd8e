"""The O-RAN interfaces: A1 policies, O1 reports, CSI, Redis keys, and E2 conversions."""
