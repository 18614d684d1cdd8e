"""The `joint` scheme: association, pilots, weights and powers chosen together."""

from aerocell.rrm.joint.scheme import Joint

__all__ = ["Joint"]
