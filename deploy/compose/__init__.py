"""A network as a Docker Compose project."""
