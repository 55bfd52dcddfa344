"""Experiments on a running network, whether it is local processes, simulated or deployed.

handle      `RunningNetwork`: what `braidcast.start` and `braidcast.connect` give
engine      what the handle needs of a network; `deployed`, `processes` and `simulated` supply it
launch      starting a network and connecting to one
current     the network as it now is, from the nodes' reports
timeline    the rate, the bounds and the goodput over time
scenario    a file of timed actions
"""
