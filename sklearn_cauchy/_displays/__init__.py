"""The classes of ``plotting``."""
