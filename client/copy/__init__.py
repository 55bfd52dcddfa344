"""`braidcast copy`: a network that lasts for one transfer, on hosts that `deploy` logs in to.

command     from start to end. Start here
route       what both routes over ssh share: hosts join and leave the session
  election    which of the hosts that share a folder writes
mesh        the route without a plan, on which hosts pull from each other, within their `caps`
  source_node   the source's node in this process, or else a `source_host` with `remote_files`
planned     the route of `--network`, with each node's `roles` and the plan's `proof`
addresses   where one node dials another
"""
