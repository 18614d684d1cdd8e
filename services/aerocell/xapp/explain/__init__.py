"""`aerocell explain`: what a recording says of one UAV around one time."""
