"""The process that `copy` starts on each host: a node that obeys a control channel.

main       `braidcast copy-node`, and the messages of the conversation. Start here
agent      what it does with each of them
offer      its further part on a host that is the source
channel    those messages as bytes, after the `greeting`
ports      its port, and the addresses at which others might reach that
tunnel     connections that are carried inside the control channel
"""
