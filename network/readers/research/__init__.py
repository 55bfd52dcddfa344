"""The formats of topology generators, simulators and benchmark libraries."""
