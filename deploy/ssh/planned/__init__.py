"""`copy --network`: the paper's protocol, on nodes that are started over ssh."""
