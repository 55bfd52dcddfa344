"""`braidcast copy`: a network that lasts for one transfer, started over the user's own ssh."""
