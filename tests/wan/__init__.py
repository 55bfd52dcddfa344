"""An emulated network with real TCP on it, for tests and benchmarks. See `emulator`."""

from tests.wan.emulator import Wan, unavailable

__all__ = ["Wan", "unavailable"]
