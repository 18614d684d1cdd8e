"""The xApp: decides, each period, who serves each UAV and at what power."""
