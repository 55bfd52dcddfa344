"""A URL as the source. `Sender` takes its scanner and its reader from here.

- `address` tells a URL from a path. A local copy loads nothing else of this package.
- `checks` refuses what cannot be sent, before any host is called.
- `server` says what every kind of server offers, and puts failures into words. The kinds are
  `web`, `hub` and `buckets`, each through fsspec.
- `scanner` lists the files, each at one version.
- `downloader` fetches pieces ahead of the receivers' requests, into a bounded memory. A file of
  unknown size is a `stream` instead.
- `reader` keeps the pieces' digests, so that the next transfer need not fetch them.
"""
