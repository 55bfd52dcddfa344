"""The connections between processes: encrypted, authenticated, and mended when they break."""
