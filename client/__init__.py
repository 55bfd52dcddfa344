"""The operator's side of a running network: asking, changing and sending."""
