"""The installed version of thiele."""

from importlib.metadata import version

VERSION = version("thiele")
