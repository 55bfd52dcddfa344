try:
    from braidcast.cli.main import script
except KeyboardInterrupt:
    raise SystemExit(130) from None

raise SystemExit(script())
