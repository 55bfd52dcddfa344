"""Emulated lines: a relay of TCP streams with each link's capacity and delay. It needs no root.

config    what the emulator is told at its start
buckets   the token buckets of links and limits, without I/O
relay     the connections that pass through them
main      the process, and the operator's channel to it
"""
